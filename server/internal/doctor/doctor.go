// Package doctor tries what a configuration names, through the gateway's own code, and says what to change.
//
// It makes and changes no file, table or record, and starts no work at an agent. Every warning and
// failure has a cure. A report holds no credential, no URL's query and no control character.
package doctor

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	// defaultTimeout bounds each try that has no timeout in the configuration.
	defaultTimeout = 10 * time.Second
	// maxConcurrent bounds how many agents or issuers are tried side by side.
	maxConcurrent = 16
)

// Input is what to examine.
type Input struct {
	Config *config.Config
	// Token, unless it is "", is explained for calls that come From an address.
	Token      string
	From       netip.Addr
	Telemetry  telemetry.Options
	LoadPolicy func(context.Context) Policy
}

// examiner holds what one check has found and a later one needs. Each pointer is nil if its check failed.
type examiner struct {
	Input
	log *slog.Logger
	// db is the gateway's database if that can be read as it is, and otherwise scratch.
	db, scratch *store.DB
	agents      *agents.Set
	auth        *auth.Authenticator
	engine      *policy.Engine
}

// Examine runs every check.
func Examine(ctx context.Context, in Input) *Report {
	e := &examiner{Input: in, log: slog.New(slog.DiscardHandler)}
	scratch, err := store.Scratch(ctx)
	if err != nil {
		return NotLoaded(err)
	}
	defer scratch.Close()
	e.db, e.scratch = scratch.DB, scratch.DB
	stored, storeErr := store.Inspect(ctx, in.Config.Storage)
	if storeErr == nil {
		defer stored.Close()
	}
	if stored.Schema == scratch.Schema {
		e.db = stored.DB
	}
	database := func(context.Context) []Finding { return e.checkDatabase(stored, storeErr, scratch.Schema) }
	checks := []func(context.Context) []Finding{
		e.checkConfig, e.checkListeners, e.checkAgents, e.checkIssuers, e.checkProviders, e.checkPolicy, database, e.checkRedis, e.checkCollector,
	}
	report := &Report{Findings: slices.Concat(each(checks, func(_ int, check func(context.Context) []Finding) []Finding { return check(ctx) })...)}
	if in.Token != "" {
		var findings []Finding
		report.Token, findings = e.explainToken(ctx)
		report.Findings = append(report.Findings, findings...)
	}
	return report.finish(in.Token)
}

// NotLoaded is the report on a configuration that does not load.
func NotLoaded(err error) *Report {
	s := section{name: "configuration"}
	problems, _ := errors.AsType[yamldoc.Problems](err)
	for _, problem := range problems {
		s.fail("file", cure{problem.Path, "correct it at " + problem.Position.String()}, "%s", problem.Message)
	}
	if len(problems) == 0 {
		s.fail("file", cure{"--config", "name a file that can be read"}, "%v", err)
	}
	return (&Report{Findings: s.findings}).finish("")
}

func (e *examiner) checkConfig(context.Context) []Finding {
	s, cfg := section{name: "configuration"}, e.Config
	s.ok("file", "%s loads", cfg.Path)
	for _, warning := range cfg.Warnings {
		s.warn("file", cure{warning.Path, "see " + warning.Position.String()}, "%s", warning.Message)
	}
	if served, err := cfg.Listen.TLS.Server(); err != nil {
		s.fail("tls", cure{"listen.tls", "name a PEM certificate and its key"}, "%v", err)
	} else if served != nil {
		s.checkExpiry(served.Certificates[0].Leaf, "listen.tls.cert_file")
	}
	if output := cfg.Logging.Audit.Output; output != config.AuditStdout {
		if err := canWriteFile(output, false); err != nil {
			s.fail("audit", cure{"logging.audit.output", "name a file that this user can write, in a folder that exists"}, "%v", err)
		}
	}
	return s.findings
}

// each tries the items side by side, and returns the results in their order.
func each[T, R any](items []T, try func(int, T) R) []R {
	results, turns := make([]R, len(items)), make(chan struct{}, maxConcurrent)
	var all sync.WaitGroup
	for i, item := range items {
		turns <- struct{}{}
		all.Go(func() {
			results[i] = try(i, item)
			<-turns
		})
	}
	all.Wait()
	return results
}
