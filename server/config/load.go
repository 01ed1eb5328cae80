package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/telemetry"
)

// Load reads and checks a file. For a bad one the error is yamldoc.Problems;
// for one that cannot be read it wraps the system's error.
func Load(path string, lookupEnv func(string) (string, bool)) (*Config, error) {
	src, err := readConfig(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, src, lookupEnv)
}

func readConfig(path string) ([]byte, error) {
	src, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("read the configuration: %w", err)
	}
	return src, nil
}

// Parse checks src as the content of the file at path, where relative paths start.
// A nil lookupEnv is an empty environment. The error is yamldoc.Problems.
func Parse(path string, src []byte, lookupEnv func(string) (string, bool)) (*Config, error) {
	if lookupEnv == nil {
		lookupEnv = func(string) (string, bool) { return "", false }
	}
	root, err := yamldoc.Parse(path, src, yamldoc.Options{LookupEnv: lookupEnv, ReadFiles: true})
	if root == nil {
		return nil, err
	}
	c := newChecker(path, lookupEnv)
	cfg, problems := c.decode(path, root, err)
	c.check(cfg, root)
	return c.finish(cfg, problems)
}

func newChecker(path string, lookupEnv func(string) (string, bool)) *checker {
	c := &checker{dir: filepath.Dir(path), lookupEnv: lookupEnv}
	if dir, err := filepath.Abs(c.dir); err == nil {
		c.dir = dir
	}
	return c
}

// decode adds its problems to those of the syntax.
func (c *checker) decode(path string, root *yamldoc.Node, syntax error) (*Config, yamldoc.Problems) {
	cfg := Default()
	cfg.Path = path
	problems, _ := errors.AsType[yamldoc.Problems](syntax)
	return cfg, addNew(problems, c.readOtherKeys(cfg, root, root.Decode(cfg)))
}

func (c *checker) finish(cfg *Config, earlier yamldoc.Problems) (*Config, error) {
	if err := addNew(earlier, c.problems).Err(); err != nil {
		return nil, err
	}
	cfg.Warnings = c.warnings.Sorted()
	return cfg, nil
}

// addNew adds the problems of a later pass, but not those with a value that an
// earlier pass has refused already: they would only be its echo.
func addNew(earlier, later yamldoc.Problems) yamldoc.Problems {
	refused := make(map[yamldoc.Problem]bool, len(earlier))
	for _, p := range earlier {
		p.Message = ""
		refused[p] = true
	}
	for _, p := range later {
		if !refused[yamldoc.Problem{Position: p.Position, Path: p.Path}] {
			earlier = append(earlier, p)
		}
	}
	return earlier
}

// checker finds what is wrong with decoded values, and puts the rest in canonical
// form. Each of its methods gets a value and the node that it was decoded from.
type checker struct {
	dir       string
	lookupEnv func(string) (string, bool)
	problems  yamldoc.Problems
	warnings  yamldoc.Problems
}

func (c *checker) fail(at *yamldoc.Node, format string, args ...any) {
	c.problems = append(c.problems, at.Problem(format, args...))
}

func (c *checker) warn(at *yamldoc.Node, format string, args ...any) {
	c.warnings = append(c.warnings, at.Problem(format, args...))
}

func (c *checker) check(cfg *Config, root *yamldoc.Node) {
	if cfg.ExternalURL != "" {
		c.baseURL(&cfg.ExternalURL, root.Lookup("external_url"))
		cfg.ExternalURL = strings.TrimRight(cfg.ExternalURL, "/")
	}
	c.listen(&cfg.Listen, root.Lookup("listen"))
	c.agents(cfg.Agents, root.Lookup("agents"))
	c.auth(&cfg.Security.Auth, cfg.Identity != nil, root.Lookup("security", "auth"))
	c.rateLimit(cfg.Security.RateLimit, root.Lookup("security", "rate_limit"))
	inheritStreams(cfg, root)
	c.replay(cfg.Security.Replay, root.Lookup("security", "replay"))
	c.rbac(&cfg.Security.RBAC, root.Lookup("security", "rbac"))
	c.sharedIssuers(&cfg.Security, root.Lookup("security", "auth", "schemes"))
	c.policies(cfg, root)
	c.instances(cfg, root)
	c.agentCredentials(cfg, root)
	c.checkers(cfg, root.Lookup("security", "checkers"))
	c.approvals(cfg, root.Lookup("security", "approvals"))
	c.resolve(&cfg.Security.PolicyDir)
	c.bundles(cfg.Bundles, root.Lookup("bundles"))
	c.storage(&cfg.Storage, root.Lookup("storage"))
	c.replayStore(&cfg.Security.Replay, &cfg.Storage, root.Lookup("security", "replay"))
	c.redisTrust(&cfg.Storage, root.Lookup("storage"))
	c.cards(cfg, root)
	c.delegation(cfg, root)
	c.tasks(cfg.Security.Tasks, root.Lookup("security", "tasks"))
	c.callerHeader(cfg, root.Lookup("security", "auth", "caller_header"))
	c.egress(cfg, root.Lookup("security"))
	c.audit(&cfg.Logging.Audit, root.Lookup("logging", "audit"))
	c.history(cfg, root.Lookup("history"))
	c.telemetry(&cfg.Telemetry, root.Lookup("telemetry"))
	c.mcp(cfg, root.Lookup("mcp"))
	c.someAPIKey(cfg, root.Lookup("security", "auth", "mode"))
	c.quotas(cfg.Security.Quotas, root.Lookup("security", "quotas"))
	c.identity(cfg, root)
	c.agentAuth(cfg, root)
	c.exposure(cfg, root)
}

func (c *checker) audit(audit *Audit, at *yamldoc.Node) {
	switch strings.ToLower(strings.TrimSpace(audit.Output)) {
	case AuditStdout:
		audit.Output = AuditStdout
	case "", "stderr":
		c.fail(at.Lookup("output"), "expected stdout or the path of a file")
	default:
		c.resolve(&audit.Output)
	}
	if c.resolve(&audit.SigningKey); audit.SigningKey != "" {
		if err := telemetry.CheckAuditKey(audit.SigningKey); err != nil {
			c.fail(at.Lookup("signing_key"), "%v", err)
		}
	}
	for key, rate := range map[string]float64{"sampling_rate": audit.SamplingRate, "error_sampling_rate": audit.ErrorSamplingRate} {
		if rate < 0 || rate > 1 {
			c.fail(at.Lookup(key), "must be from 0 to 1; 0.1 logs one call in ten")
		}
	}
}

func (c *checker) atLeast(least, value int, at *yamldoc.Node) {
	if value < least {
		c.fail(at, "must be at least %d", least)
	}
}

func (c *checker) positive(value time.Duration, at *yamldoc.Node) {
	if value < time.Millisecond {
		c.fail(at, "must be at least 1ms")
	}
}

func (c *checker) notNegative(value time.Duration, at *yamldoc.Node) {
	if value < 0 {
		c.fail(at, "must not be negative")
	}
}

// names trims each of a list of names, and refuses a blank one.
func (c *checker) names(names []string, at *yamldoc.Node) {
	for i := range names {
		if names[i] = strings.TrimSpace(names[i]); names[i] == "" {
			c.fail(at.Lookup(i), "must not be empty")
		}
	}
}

// resolve makes a path start at the file's folder.
func (c *checker) resolve(path *string) {
	if *path != "" && !filepath.IsAbs(*path) {
		*path = filepath.Join(c.dir, *path)
	}
}
