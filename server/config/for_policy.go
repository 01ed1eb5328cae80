package config

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// policyKeys are those on which a decision or a lint finding rests, with all that is below them.
const policyKeys = `policies card.public agent_auth.enabled bundles.name
	agents.name agents.default agents.visibility agents.team_id agents.owner_email agents.card.public
	agents.extra_methods agents.may_call agents.translate agents.dialect
	security.policies security.content_rules security.detectors security.checkers.name security.policy_dir
	security.default_effect security.rbac security.tasks.unknown security.tasks.client_contexts
	security.auth.mode security.auth.allow_unauthenticated security.auth.caller_header security.auth.schemes.jwt.prefix
	security.auth.schemes.api_key.subject security.auth.schemes.api_key.teams security.auth.schemes.api_key.permissions`

// standIn takes the place of a secret.
const standIn = "a-secret-that-only-the-gateway-has"

// Unset has, by a path such as bundles[0].url, the variables that a value needs and that are not set. A file is listed as ${file:PATH}.
type Unset map[string][]string

// Below lists the variables that are lacking at a path or below it.
func (u Unset) Below(path string) (names []string) {
	for at, lacking := range u {
		if isWithin(at, path) {
			names = append(names, lacking...)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func isWithin(path, parent string) bool {
	return path == parent || strings.HasPrefix(path, parent+".") || strings.HasPrefix(path, parent+"[")
}

// LoadForPolicy is Load for where the gateway's secrets are not. Every key must be known and of the right type,
// but only those that bear on policy must have their variables, and only their values are checked.
// No gateway may serve with the result: a value whose variable is not set has its default, or a stand-in.
func LoadForPolicy(path string, lookupEnv func(string) (string, bool)) (*Config, Unset, error) {
	src, err := readConfig(path)
	if err != nil {
		return nil, nil, err
	}
	root, err := yamldoc.Parse(path, src, yamldoc.Options{LookupEnv: lookupEnv, ReadFiles: true, AllowUnset: true})
	if root == nil {
		return nil, nil, err
	}
	c := newChecker(path, func(name string) (string, bool) {
		value, set := lookupEnv(name)
		if name == apiKeyVariable {
			return cmp.Or(value, standIn), true
		}
		return value, set
	})
	cfg, problems := c.decode(path, root, err)
	unset := Unset{}
	problems = addNew(unset.collect(root, ""), problems)
	unset.standIn(cfg)
	schemes := len(cfg.Security.Auth.Schemes)
	c.check(cfg, root)
	if all := cfg.Security.Auth.Schemes; len(all) > schemes && all[schemes].APIKey.Secret == standIn {
		unset["security.auth.schemes"] = []string{apiKeyVariable}
	}
	c.problems = slices.DeleteFunc(c.problems, func(p yamldoc.Problem) bool {
		within, above := bearsOnPolicy(p.Path)
		// A value that is absent is reported at its parent.
		return !within && (!above || len(unset.Below(p.Path)) > 0)
	})
	cfg, err = c.finish(cfg, problems)
	return cfg, unset, err
}

// standIn fills in the values whose mere presence other checks ask about.
func (u Unset) standIn(cfg *Config) {
	if u["external_url"] != nil {
		cfg.ExternalURL = "https://unset.invalid"
	}
	if u["storage.url"] != nil {
		cfg.Storage.URL = "postgres://unset.invalid"
	}
	if u["mcp.auth.token"] != nil {
		cfg.MCP.Auth.Token = standIn
	}
}

// collect notes what is unset, and reports what policy needs. It makes the paths itself, since an alias's nodes have their anchor's.
func (u Unset) collect(node *yamldoc.Node, path string) (problems yamldoc.Problems) {
	for _, name := range node.Unset() {
		u[path] = append(u[path], name)
		if within, above := bearsOnPolicy(path); within || above {
			problems = append(problems, yamldoc.Problem{Position: node.Position(), Path: path, Message: neededByPolicy(name)})
		}
	}
	for _, entry := range node.Entries() {
		problems = append(problems, u.collect(entry.Value, strings.TrimPrefix(path+"."+entry.Key.Text(), "."))...)
	}
	if node.Kind() == yamldoc.List {
		for i, item := range node.Items() {
			problems = append(problems, u.collect(item, path+"["+strconv.Itoa(i)+"]")...)
		}
	}
	return problems
}

func neededByPolicy(name string) string {
	if strings.HasPrefix(name, "${file:") {
		return name + " is empty or cannot be read, and the policy's meaning rests on it; supply the file"
	}
	return "the environment variable " + name + " is not set, and the policy's meaning rests on it; set it, or write ${" + name + ":-default}"
}

var listIndex = regexp.MustCompile(`\[\d+\]`)

// bearsOnPolicy reports whether a path is within one of policyKeys, and whether it is above one.
func bearsOnPolicy(path string) (within, above bool) {
	path = listIndex.ReplaceAllString(path, "")
	for key := range strings.FieldsSeq(policyKeys) {
		within, above = within || isWithin(path, key), above || path == "" || isWithin(key, path)
	}
	return within, above
}
