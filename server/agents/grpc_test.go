package agents_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"testing"

	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// The set is never started, so nothing is dialled.
func TestWhereAGRPCCallGoes(t *testing.T) {
	t.Parallel()
	cfg, err := config.Parse("", []byte(`agents:
  - {name: a, url: 'https://host.invalid:1/a'}
  - {name: b, url: 'https://host.invalid:2', grpc_url: 'https://host.invalid:3'}`), nil)
	h.Must(t, err)
	set, err := agents.NewSet(t.Context(), cfg, storetest.Open(t), nil, slog.New(slog.DiscardHandler))
	h.Must(t, err)
	set, err = set.WithRegistered(t.Context(), []config.Agent{
		{Name: "guest", URL: "https://host.invalid:4", Registered: &config.Registration{ID: "1"}},
		{Name: "squatter", URL: "https://host.invalid:3", Registered: &config.Registration{ID: "2"}},
	}, nil)
	h.Must(t, err)
	for _, c := range [][3]string{
		{"a", "elsewhere.invalid:9", "https://host.invalid:9"},
		{"a", "elsewhere.invalid", "https://host.invalid:1"},
		{"a", "x:2", `belongs to the agent "b"`},
		{"a", "x:03", `belongs to the agent "b"`},
		{"b", "x:9", "https://host.invalid:3"},
		{"guest", "x:4", "https://host.invalid:4"},
		{"guest", "x:9", "another port"},
		{"squatter", "x:3", `could reach the agent "b"`},
	} {
		target, err := set.GRPCTarget(set.Named(c[0]), &url.URL{Host: c[1]}, "")
		h.Contains(t, fmt.Sprint(target, errors.Unwrap(err)), c[2])
	}
}
