package server_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestStatusReloadAndLoadPolicy(t *testing.T) {
	dir := t.TempDir()
	private, public, err := bundles.GenerateKey()
	h.Must(t, err)
	h.WriteFile(t, dir, "k.pub", string(public))
	key, err := bundles.ReadPrivateKey(h.WriteFile(t, dir, "k.key", string(private)))
	h.Must(t, err)
	publish := func(revision, rules string) {
		bundle, err := bundles.Build(map[string][]byte{"rules.yaml": []byte(rules)}, revision, time.Now(), key)
		h.Must(t, err)
		h.Must(t, bundle.Save(filepath.Join(dir, "b.tar.gz")))
	}
	const settings = "listen: {port: 0}\nbundles: [{name: team, path: b.tar.gz, public_keys: k.pub, poll_interval: 20ms}]\n"
	file := h.WriteFile(t, dir, "sentinel.yaml", settings)
	load := func() (*config.Config, error) { return config.Load(file, nil) }
	cfg, err := load()
	h.Must(t, err)
	_, err = server.LoadPolicy(t.Context(), cfg)
	h.Equal(t, "unavailable", errors.Is(err, bundles.ErrUnavailable), true)

	publish("good", "policies: []")
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	s, err := server.Start(ctx, cfg, server.Options{Stdout: io.Discard, Stderr: io.Discard, Load: load})
	h.Must(t, err)
	publish("broken", "policies: [")
	h.Eventually(t, "the failure shows, and lasts", func() bool { return s.Bundles()[0].Failures > 1 })
	h.WriteFile(t, dir, "sentinel.yaml", settings+"storage: {dir: other}")
	restart, err := s.Reload(t.Context())
	h.Must(t, err)
	h.Equal(t, "restart", restart, []string{"storage.dir"})
	status := s.Bundles()[0]
	h.Equal(t, "in force", status.Name+" "+status.Revision, "team good")
	h.Equal(t, "times", status.Serial > 0 && status.LastAttempt.After(status.ActivatedAt) && !status.ActivatedAt.IsZero(), true)
	h.Contains(t, status.LastError, `"broken" does not compile`)

	publish("fixed", "policies: []")
	h.Eventually(t, "the fixed one is taken", func() bool { return s.Bundles()[0].Revision == "fixed" && s.Bundles()[0].LastError == "" })
	stop()
	h.Must(t, s.Wait(ctx))
	_, err = s.Reload(t.Context())
	h.Equal(t, "a reload after the stop fails", err != nil, true)

	_, err = server.LoadPolicy(t.Context(), cfg)
	h.Must(t, err)
	h.WriteFile(t, dir, "b.tar.gz", "garbage")
	_, err = server.LoadPolicy(t.Context(), cfg)
	h.Equal(t, "a tool is told of a refusal", err != nil, true)
	h.Must(t, os.Remove(filepath.Join(dir, "b.tar.gz")))
	source, err := server.LoadPolicy(t.Context(), cfg)
	h.Must(t, err)
	h.Equal(t, "the kept copy", source.Folders[0].Revision, "fixed")
}
