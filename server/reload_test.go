package server

import (
	"context"
	"io"
	"runtime"
	"testing"
	"weak"

	"github.com/sentinel/sentinel/server/config"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestAReloadKeepsAnUnchangedEngineAndFreesARetiredOne(t *testing.T) {
	dir := t.TempDir()
	write := func(above, user string) string {
		return h.WriteFile(t, dir, "sentinel.yaml", above+"listen: {port: 0}\npolicies: [{name: a, effect: deny, conditions: {user: "+user+"}}]")
	}
	file := write("", "ann")
	load := func() (*config.Config, error) { return config.Load(file, nil) }
	cfg, err := load()
	h.Must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	s, err := Start(ctx, cfg, Options{Stdout: io.Discard, Stderr: io.Discard, Load: load})
	h.Must(t, err)
	defer func() {
		stop()
		h.Must(t, s.Wait(ctx))
	}()
	reload := func() {
		_, err := s.Reload(ctx)
		h.Must(t, err)
		s.manager.Health()
	}

	engine, program := weak.Make(s.current.Load().Policy), weak.Make(s.current.Load().Policy.Compiled())
	reload()
	h.Equal(t, "the same engine", s.current.Load().Policy == engine.Value(), true)
	settings := weak.Make(s.current.Load().Config)

	write("\n", "ann")
	reload()
	h.Equal(t, "the same program for a rule that moved", s.current.Load().Policy.Compiled() == program.Value(), true)
	h.Eventually(t, "the first engine is freed", func() bool { runtime.GC(); return engine.Value() == nil })

	write("", "bob")
	reload()
	h.Eventually(t, "its program and configuration are freed", func() bool { runtime.GC(); return program.Value() == nil && settings.Value() == nil })
}
