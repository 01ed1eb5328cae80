package access

import (
	"context"
	"fmt"
	"math"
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
// A rule is open if it also depends on a fact that only a real call has.
type judge struct {
	*Question
	names *names
	rules map[string]*rankedRule // those that can apply to the agent
	open  []*rankedRule          // those of them that the caller and the method do not decide, in order
	// teams, users and methods are those that the rules name.
	teams, users []string
	methods      map[string]bool
	adminRoles   []string // those that give agents.admin
	regoFiles    string   // where the operators' Rego denies
	// firstOnTeam is the rank of the first rule that names a team.
	firstOnTeam int

	// certain has the rules that the caller and the method decide. Uncertain has what the open ones ask of
	// those two, as shadow rules, so that the engine tries them all.
	certain, uncertain part
	objections         map[string]*policy.Objections // by the fields that are lacking

	// Calls that differ only in names which nothing mentions get the same answers.
	decisions map[string]policy.Decision
	possibles map[string][]*rankedRule
	pending   map[string]objection
}

// part is an engine with some of the rules, and the stems of the names in them.
type part struct {
	*policy.Engine
	rules compiler.Rules
	named map[string]bool
}

func (p *part) add(rule compiler.Rule) {
	p.rules = append(p.rules, rule)
	users, teams := namesOf(rule)
	for _, name := range slices.Concat(users, teams) {
		p.named[stem(name)] = true
	}
}

func (p *part) mentions(_, name string) bool { return p.named[stem(name)] }

func (p *part) compile(ctx context.Context, source policy.Source) (err error) {
	source.Rules, source.Folders, source.ContentRules, source.Detectors, source.Quotas = p.rules, nil, nil, nil, nil
	p.Engine, err = policy.New(ctx, source)
	return err
}

type rankedRule struct {
	compiler.Rule
	rank int // -1 for a content rule, which no rule comes before
	// Of an open rule: the rule of judge.uncertain that stands for it, the facts that it turns on, and its conditions on those.
	tested string
	facts  []string
	when   string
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
		Question: q, names: names, firstOnTeam: math.MaxInt, rules: map[string]*rankedRule{}, methods: map[string]bool{}, objections: map[string]*policy.Objections{},
		certain:   part{named: map[string]bool{stem(q.Agent.OwnerEmail): true, stem(q.Agent.TeamID): true}},
		uncertain: part{named: map[string]bool{}},
		decisions: map[string]policy.Decision{}, possibles: map[string][]*rankedRule{}, pending: map[string]objection{},
	}
	tests := map[string]string{}
	for _, rule := range q.applicable() {
		j.note(rule)
		certain := rule.rank >= 0 && !slices.ContainsFunc(rule.Conditions, isUncertain)
		if certain {
			j.certain.add(rule.Rule)
		}
		// An approve rule also holds back a call that only an open rule allows.
		if !certain || rule.Effect == compiler.Approve {
			j.addOpen(rule, tests)
		}
	}
	j.teams = distinctNames(slices.Concat(j.teams, []string{q.Agent.TeamID}, names.inRego[teamsField]))
	j.users = distinctNames(slices.Concat(j.users, []string{q.Agent.OwnerEmail}, names.inRego[subjectField], names.inRego[emailField]))
	j.users = slices.DeleteFunc(j.users, func(name string) bool { return !q.canBeVerified(name) })
	j.regoFiles = denyingFiles(q.Engine)
	err := j.certain.compile(ctx, q.Engine.Source())
	if err == nil {
		err = j.findAdminRoles(ctx)
	}
	if err == nil && len(j.open) > 0 {
		err = j.uncertain.compile(ctx, q.Engine.Source())
	}
	return j, err
}

func (j *judge) findAdminRoles(ctx context.Context) error {
	for _, role := range j.roles(j.names) {
		decision, err := j.decide(ctx, j.input(role, string(a2a.FetchCard)))
		if err != nil {
			return err
		}
		if slices.Contains(decision.Permissions, adminPermission) {
			j.adminRoles = append(j.adminRoles, role.Name)
		}
	}
	return nil
}

// addOpen lets the rules that ask the same of the caller and the method share one test.
func (j *judge) addOpen(rule *rankedRule, tests map[string]string) {
	test := compiler.Rule{Name: rule.Name, Effect: rule.Effect, Shadow: true}
	if test.Effect == compiler.Approve { // its conditions hold as a deny rule's do
		test.Effect = compiler.Deny
	}
	var open []string
	for _, condition := range rule.Conditions {
		if fact := factOf(condition); fact != "" {
			rule.facts, open = append(rule.facts, fact), append(open, condition.String())
		} else {
			test.Conditions = append(test.Conditions, condition)
		}
	}
	key := fmt.Sprintf("%s %q", test.Effect, test.Conditions)
	if tests[key] == "" {
		tests[key] = test.Name
		j.uncertain.add(test)
	}
	rule.tested, rule.when, j.open = tests[key], "if "+strings.Join(open, " and "), append(j.open, rule)
}

// applicable lists the enforced rules that are not for other agents alone, and the content rules that refuse requests.
func (q *Question) applicable() (rules []*rankedRule) {
	for rank, rule := range q.Engine.Rules() {
		rules = append(rules, &rankedRule{Rule: rule, rank: rank})
	}
	content := q.Engine.ContentRules()
	for i, rule := range content.AsRules() {
		if content[i].Requests && (content[i].Action == compiler.ActionDeny || content[i].UnreadableFiles == compiler.ActionDeny) {
			rules = append(rules, &rankedRule{Rule: rule, rank: -1})
		}
	}
	return slices.DeleteFunc(rules, func(rule *rankedRule) bool {
		return rule.Shadow || slices.ContainsFunc(rule.Conditions, func(condition compiler.Condition) bool {
			agents, ok := condition.(compiler.Agent)
			return ok && !slices.Contains(agents.Names, q.Agent.Name)
		})
	})
}

func (j *judge) note(rule *rankedRule) {
	users, teams := namesOf(rule.Rule)
	j.rules[rule.Name], j.teams, j.users = rule, append(j.teams, teams...), append(j.users, users...)
	if len(teams) > 0 && rule.rank >= 0 {
		j.firstOnTeam = min(j.firstOnTeam, rule.rank)
	}
	for _, condition := range rule.Conditions {
		methods, _ := condition.(compiler.Method)
		for _, name := range methods.Names {
			j.methods[policy.MethodName(name)] = true
		}
	}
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
func keyOf(in *policy.Input, method string, keep func(field, name string) bool) string {
	c := in.Caller
	kept := func(field string, names ...string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !keep(field, name) })
	}
	email := kept(emailField, c.Email)
	return fmt.Sprintf("%q %v", [][]string{
		{method, string(c.Scheme), c.Issuer}, kept(subjectField, c.Subject), email, kept(teamsField, c.Teams...), c.Roles, c.Permissions, c.Chain, in.Blocked,
	}, []any{c.Verified, c.EmailVerified, c.Permissions == nil})
}

// decide asks the certain rules, RBAC and the blocks.
func (j *judge) decide(ctx context.Context, in *policy.Input) (_ policy.Decision, err error) {
	key := keyOf(in, j.methodClass(in), j.certain.mentions)
	if _, known := j.decisions[key]; !known {
		j.decisions[key], err = j.certain.Decide(ctx, in)
	}
	return j.decisions[key], err
}

// possible lists the uncertain rules whose other conditions hold. The list is read-only.
func (j *judge) possible(ctx context.Context, p principal, in *policy.Input) (found []*rankedRule, _ error) {
	if j.uncertain.Engine == nil {
		return nil, nil
	}
	key := fmt.Sprint(p.hasClaims, keyOf(in, j.methodClass(in), j.uncertain.mentions))
	if found, known := j.possibles[key]; known {
		return found, nil
	}
	misses, err := j.uncertain.Explain(ctx, in)
	missed := map[string]bool{}
	for _, miss := range misses {
		missed[miss.Rule.Name] = true
	}
	for _, rule := range j.open {
		if !missed[rule.tested] && canMatch(rule, p, a2a.Operation(in.Request.Method)) {
			found = append(found, rule)
		}
	}
	j.possibles[key] = found
	return found, err
}

// methodClass is "" for all the methods that neither a rule nor RBAC tells apart.
func (j *judge) methodClass(in *policy.Input) string {
	if operation := a2a.Operation(in.Request.Method); j.methods[in.Request.Method] || operation.SendsMessage() || operation == a2a.FetchCard || operation == a2a.ExtendedCard {
		return in.Request.Method
	}
	return ""
}
