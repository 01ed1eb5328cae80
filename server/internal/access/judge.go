package access

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/policy"
)

// judge decides calls to one agent of which only the caller and the method are known.
type judge struct {
	*Question
	names *names
	rules map[string]rankedRule // those that can apply to the agent

	// certain has the rules that the caller and the method decide. The others are in uncertain, with only
	// the conditions on those, and as shadow rules, so that the engine tries them all.
	certain, uncertain *policy.Engine
	objections         map[string]*policy.Objections // by the fields that are lacking

	// named holds the names that those rules or the agent have. Callers who differ only in others get the same rulings.
	named   map[string]bool
	teams   []string
	rulings map[string]ruling
	pending map[string]objection
}

type rankedRule struct {
	compiler.Rule
	rank int // -1 for a content rule, which no rule comes before
}

// ruling is the decision of the certain rules, and the uncertain ones whose other conditions hold.
type ruling struct {
	policy.Decision
	possible []rankedRule
}

type objection struct {
	answer  policy.Answer
	turnsOn []string
}

// factOf names what a condition reads that only a real call has, or is "".
func factOf(condition compiler.Condition) string {
	switch condition.(type) {
	case compiler.User, compiler.Team, compiler.Via, compiler.Agent, compiler.Method:
		return ""
	case compiler.Window, compiler.Days:
		return "time"
	case compiler.Network:
		return "address"
	case compiler.Header, compiler.HeaderMissing:
		return "headers"
	case compiler.Claim:
		return "claims"
	default:
		return "content"
	}
}

func isUncertain(condition compiler.Condition) bool { return factOf(condition) != "" }

func newJudge(ctx context.Context, q *Question, names *names) (*judge, error) {
	j := &judge{
		Question: q, names: names, rules: map[string]rankedRule{}, objections: map[string]*policy.Objections{},
		named: map[string]bool{}, rulings: map[string]ruling{}, pending: map[string]objection{},
	}
	certain := q.Engine.Source()
	certain.Rules, certain.Folders, certain.ContentRules, certain.Detectors, certain.Quotas = nil, nil, nil, nil, nil
	uncertain := certain
	j.note([]string{q.Agent.OwnerEmail}, append([]string{q.Agent.TeamID}, names.inRego[teamsField]...))
	for _, rule := range q.applicable() {
		j.rules[rule.Name] = rule
		j.note(namesOf(rule.Rule))
		if rule.rank >= 0 && !slices.ContainsFunc(rule.Conditions, isUncertain) {
			certain.Rules = append(certain.Rules, rule.Rule)
			continue
		}
		rule.Conditions, rule.Shadow = slices.DeleteFunc(slices.Clone(rule.Conditions), isUncertain), true
		if rule.Effect == compiler.Approve { // its conditions hold as a deny rule's do
			rule.Effect = compiler.Deny
		}
		uncertain.Rules = append(uncertain.Rules, rule.Rule)
	}
	j.teams = sortedSet(j.teams)
	var err error
	if j.certain, err = policy.New(ctx, certain); err == nil && len(uncertain.Rules) > 0 {
		j.uncertain, err = policy.New(ctx, uncertain)
	}
	return j, err
}

// applicable lists the enforced rules that are not for other agents alone, and the content rules that refuse requests.
func (q *Question) applicable() (rules []rankedRule) {
	for rank, rule := range q.Engine.Rules() {
		rules = append(rules, rankedRule{rule, rank})
	}
	content := q.Engine.ContentRules()
	for i, rule := range content.AsRules() {
		if content[i].Requests && (content[i].Action == compiler.ActionDeny || content[i].UnreadableFiles == compiler.ActionDeny) {
			rules = append(rules, rankedRule{rule, -1})
		}
	}
	return slices.DeleteFunc(rules, func(rule rankedRule) bool {
		return rule.Shadow || slices.ContainsFunc(rule.Conditions, func(condition compiler.Condition) bool {
			agents, ok := condition.(compiler.Agent)
			return ok && !slices.Contains(agents.Names, q.Agent.Name)
		})
	})
}

func (j *judge) note(users, teams []string) {
	for _, name := range slices.Concat(users, teams) {
		j.named[stem(name)] = true
	}
	j.teams = append(j.teams, teams...)
}

// stem is what all the spellings of a name have in common.
func stem(name string) string {
	return strings.TrimPrefix(strings.ToLower(name), auth.UnverifiedPrefix)
}

func (j *judge) input(p principal, method string) *policy.Input {
	in := &policy.Input{Caller: p.caller, Agent: policy.AgentOf(&j.Agent), Request: policy.Request{Method: method, Protocol: string(a2a.JSONRPC), Time: time.Now()}}
	if method == string(a2a.FetchCard) {
		in.Request.Protocol = string(a2a.AgentCard)
	}
	if p.via != "" {
		in.Caller, in.MayCall = p.caller.Through([]string{p.via}), policy.MayCall(j.Config.Agents, []string{p.via}, j.Agent.Name)
	}
	parties := blocks.Parties{Users: p.caller.Names(), Key: p.caller.KeyID, Agents: []string{j.Agent.Name, p.via}}
	in.Blocked = j.Blocks.Match(parties, in.Request.Time)
	return in
}

// keyOf is the same for calls that look the same, when only the names that keep accepts are looked at.
func keyOf(in *policy.Input, keep func(field, name string) bool) string {
	c := in.Caller
	kept := func(field string, names ...string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !keep(field, name) })
	}
	email := kept(emailField, c.Email)
	return fmt.Sprintf("%q %v", [][]string{
		{in.Request.Method, string(c.Scheme), c.Issuer}, kept(subjectField, c.Subject), email, kept(teamsField, c.Teams...), c.Roles, c.Permissions, c.Chain, in.Blocked,
	}, []any{c.Verified, c.EmailVerified, c.Permissions == nil})
}

func (j *judge) rule(ctx context.Context, in *policy.Input) (ruling, error) {
	key := keyOf(in, func(_, name string) bool { return j.named[stem(name)] })
	found, known := j.rulings[key]
	if known {
		return found, nil
	}
	var err error
	if found.Decision, err = j.certain.Decide(ctx, in); err != nil {
		return found, err
	}
	if j.uncertain != nil {
		misses, err := j.uncertain.Explain(ctx, in)
		if err != nil {
			return found, err
		}
		for _, rule := range j.uncertain.Rules() { // both lists are in the same order
			if len(misses) > 0 && misses[0].Rule.Name == rule.Name {
				misses = misses[1:]
			} else {
				found.possible = append(found.possible, j.rules[rule.Name])
			}
		}
	}
	j.rulings[key] = found
	return found, nil
}

// object asks the operators' Rego.
func (j *judge) object(ctx context.Context, p principal, in *policy.Input) (objection, error) {
	if len(j.Engine.CustomModules()) == 0 {
		return objection{}, nil
	}
	lacking := j.lacking(p, a2a.Operation(in.Request.Method))
	fields := strings.Join(lacking, " ")
	key := fields + keyOf(in, func(field, name string) bool {
		return j.names.loose[field] || slices.Contains(j.names.inRego[field], name)
	})
	found, known := j.pending[key]
	if known {
		return found, nil
	}
	if _, prepared := j.objections[fields]; !prepared {
		objections, err := j.Engine.Objections(ctx, lacking)
		if err != nil {
			return found, err
		}
		j.objections[fields] = objections
	}
	found.answer, found.turnsOn = j.objections[fields].Pending(ctx, in)
	j.pending[key] = found
	return found, ctx.Err()
}

// lacking lists the fields of the input that are not known.
func (j *judge) lacking(p principal, operation a2a.Operation) []string {
	fields := []string{"request.time", "request.local_time", "request.source_ip", "request.source_bits", "request.headers", "request.header_lines", "request.version"}
	if operation != a2a.FetchCard {
		fields = append(fields, "request.protocol", "request.params", "request.options", "request.tenant", "request.task_id", "request.context_id",
			"ownership.tasks", "ownership.context", "findings")
	}
	if operation.SendsMessage() {
		fields = append(fields, "request.text", "request.message", "request.creates_push")
	}
	if j.Config.AgentAuth.Enabled && p.hasClaims {
		fields = append(fields, "capability.name", "capability.grant", "capability.arguments")
	}
	if p.hasClaims {
		fields = append(fields, "caller.claims")
	}
	if p.via != "" {
		fields = append(fields, "caller.chain")
	}
	for _, field := range p.open {
		// Where the Rego only compares a field with names, each of those has its own row.
		if j.names.loose[field] || !slices.Contains(nameFields(), field) {
			fields = append(fields, field)
		}
	}
	return fields
}

// factOfField is factOf for what Rego reads.
func factOfField(field string) string {
	switch group, name, _ := strings.Cut(field, "."); {
	case strings.HasSuffix(name, "time"):
		return "time"
	case strings.HasPrefix(name, "source_"):
		return "address"
	case strings.HasPrefix(name, "header"):
		return "headers"
	case field == "caller.claims":
		return "claims"
	case name == "protocol" || name == "version":
		return "protocol"
	case group == "caller" || group == "capability":
		return field
	default:
		return "content"
	}
}
