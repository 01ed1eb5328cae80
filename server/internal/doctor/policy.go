package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/lint"
)

// Policy is the outcome of loading a configuration's policy.
type Policy struct {
	// Engine is nil if a bundle is missing, or there is an error.
	Engine *policy.Engine
	// Err is why the policy cannot be read or compiled, and BundlesErr why no bundle could be asked for.
	Err, BundlesErr error
	Bundles         []Bundle // in the configuration's order
}

// Bundle is the outcome of one pull. With an error, Newest is the kept copy or nil.
type Bundle struct {
	Newest *bundles.Bundle
	Err    error
}

func (e *examiner) checkPolicy(ctx context.Context) (findings []Finding) {
	loaded := e.LoadPolicy(ctx)
	for i, bundle := range loaded.Bundles {
		findings = append(findings, e.checkBundle(i, bundle)...)
	}
	s, security := section{name: "policy"}, &e.Config.Security
	switch e.engine = loaded.Engine; {
	case loaded.BundlesErr != nil:
		s.fail("bundles", cure{"bundles", "name files that can be read in that bundle's public_keys and ca_file"}, "%v", loaded.BundlesErr)
	case loaded.Err != nil:
		key := either(security.PolicyDir != "", "security.policy_dir", either(len(loaded.Bundles) > 0, "bundles", "security.policies"))
		s.fail("compile", cure{key, "correct the file that the message names; 'sentinel validate' prints all of it"}, "%v", loaded.Err)
	case e.engine != nil:
		s.ok("compile", "rules: %d, revision: %s", e.engine.RuleCount(), e.engine.Revision())
		for _, finding := range lint.Check(ctx, e.engine, e.Config) {
			said := func(p yamldoc.Problem) bool { return p.Position == finding.Position && p.Message == finding.Message }
			if !slices.ContainsFunc(e.Config.Warnings, said) {
				s.warn("lint", cure{e.keyOfFile(finding.Position.File), "see " + finding.Position.String()}, "%s", finding.Message)
			}
		}
	}
	return append(findings, s.findings...)
}

// keyOfFile is the key that brings a file into the policy.
func (e *examiner) keyOfFile(file string) string {
	if file == e.Config.Path {
		return "security.policies"
	}
	return either(len(e.Config.Bundles) == 0, "security.policy_dir", either(e.Config.Security.PolicyDir == "", "bundles", "security.policy_dir or bundles"))
}

func (e *examiner) checkBundle(i int, bundle Bundle) []Finding {
	cfg, at := e.Config.Bundles[i], fmt.Sprintf("bundles[%d].", i)
	s, source := section{name: "bundle " + cfg.Name}, at+either(cfg.URL != "", "url", "path")
	if bundle.Err == nil {
		s.ok("pull", "revision %q is verified", bundle.Newest.Revision)
		return s.findings
	}
	var c cure
	switch says := func(words string) bool { return strings.Contains(bundle.Err.Error(), words) }; {
	case says("HTTP 401"), says("HTTP 403"):
		c = cure{at + "headers", "give the credential that the bundle's server wants"}
	case errors.Is(bundle.Err, bundles.ErrUnavailable):
		c = cureOr(bundle.Err, peerKeys{url: source, ca: at + "ca_file"}, cure{source, "name the bundle's file"})
	case says("trusted key"):
		c = cure{at + "public_keys", "list the key that signs this bundle, or sign it with one that is listed"}
	default:
		c = cure{source, "name a bundle that was just built and signed with 'sentinel bundle build', and not a page or an older one"}
	}
	if bundle.Newest != nil {
		s.fail("pull", c, "%v; the gateway would use its kept copy, revision %q", bundle.Err, bundle.Newest.Revision)
	} else {
		s.fail("pull", c, "%v; the gateway would refuse every call", bundle.Err)
	}
	return s.findings
}
