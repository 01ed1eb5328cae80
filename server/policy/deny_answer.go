package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

var errContentGone = errors.New("deny_answer reads the call's content, which was let go under an earlier policy")

// answerJudge asks the operators' deny_answer. Its query and its input are its own, so the access decision pays nothing for it.
type answerJudge struct {
	query   rego.PreparedEvalQuery
	read    selection
	reads   []reads.Read
	needs   tokenNeeds
	expands bool

	// readsRequest is for the call's content, and readsCall for what else a webhook keeps of it.
	readsRequest, readsCall, readsFindings bool
	claims, headers, headerLines           *projection
}

func (e *Engine) rulesAt(path string) []*ast.Rule {
	return e.compiled.GetRulesExact(ast.MustParseRef(path))
}

// accessModules returns the compiled modules, less the operators' rules that only deny_answer needs.
func (e *Engine) accessModules() map[string]*ast.Module {
	forAnswers := map[*ast.Rule]bool{}
	for _, rule := range e.rulesBehind(e.rulesAt(customDenyAnswer)...) {
		forAnswers[rule] = true
	}
	for _, rule := range e.rulesBehind(e.rulesAt(customDeny)...) {
		delete(forAnswers, rule)
	}
	modules := maps.Clone(e.compiled.Modules)
	for file := range e.custom {
		module := *modules[file]
		module.Rules = slices.DeleteFunc(slices.Clone(module.Rules), func(rule *ast.Rule) bool { return forAnswers[rule] })
		modules[file] = &module
	}
	return modules
}

// checkDenyReadsNoAnswer refuses a deny that could never hold.
func (e *Engine) checkDenyReadsNoAnswer() error {
	var problems yamldoc.Problems
	for _, read := range e.readsBehind(reads.New(e.compiled, e.CompiledCustom()), e.rulesAt(customDeny)) {
		if path := pathOf(read.Path); path.parts[0] == "answer" && len(problems) == 0 {
			problems = append(problems, yamldoc.Problem{
				Position: PositionOf(read.At), Message: "deny is asked before there is an answer; read input.answer in `deny_answer contains \"reason\" if { ... }`",
			})
		}
	}
	return problems.Err()
}

// newAnswerJudge returns nil if there is no deny_answer.
func (e *Engine) newAnswerJudge(ctx context.Context) (_ *answerJudge, err error) {
	rules := e.rulesAt(customDenyAnswer)
	if len(rules) == 0 {
		return nil, nil
	}
	j := &answerJudge{reads: e.readsBehind(reads.New(e.compiled, e.CompiledCustom()), rules), expands: expands(e.CompiledCustom())}
	if j.read, err = selectFields(e.pathsBehind(rules...)); err != nil {
		return nil, err
	}
	j.read = append(j.read, field{"answer", "", readAnswer}.selected(&keys{}))
	j.read.project(j.reads)
	j.read = slices.DeleteFunc(j.read, func(f selectedField) bool { return f.isPerCall() && f.name != "time" && f.keys.projection == nil })
	j.needs, j.readsFindings = regoNeeds(j.reads), j.at("findings") != nil
	inRequest := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return j.at("request."+name) != nil })
	}
	j.readsRequest = inRequest("text", "version", "message", "options", "params")
	j.readsCall = j.at("caller") != nil || inRequest("method", "creates_push", "protocol", "tenant", "source_ip", "source_bits")
	j.claims, j.headers, j.headerLines = j.at("caller.claims"), j.at("request.headers"), j.at("request.header_lines")
	j.query, err = e.rego(e.compiled, "data.sentinel.objection.answer_text").PrepareForEval(ctx)
	return j, err
}

// at returns what deny_answer reads at a dotted path below input.
func (j *answerJudge) at(path string) *projection {
	if j == nil {
		return nil
	}
	return projectionOf(j.reads, ast.MustParseRef("input."+path))
}

// JudgesAnswers reports whether the operators' Rego has a deny_answer.
func (e *Engine) JudgesAnswers() bool { return e.answers != nil }

// AnswersReadRequest reports whether deny_answer reads the call's text, version, message, options or params, which its Input must then keep.
func (e *Engine) AnswersReadRequest() bool { return e.answers != nil && e.answers.readsRequest }

// DenyAnswer returns the reasons of the operators' deny_answer on one line, or "" if it has none. An error withholds the output too.
// What Request.Reserve is asked for is free again when it returns.
func (e *Engine) DenyAnswer(ctx context.Context, in *Input, out Output) (reasons string, err error) {
	j := e.answers
	if j == nil {
		return "", nil
	}
	defer func() {
		if err = cmp.Or(failureOfPanic(recover()), err); err != nil {
			reasons, err = "", fmt.Errorf("evaluate deny_answer: %w", err)
		}
	}()
	if err := j.checkFacts(in); err != nil {
		return "", err
	}
	judged := *in
	judged.output = &out
	input, options, err := evaluation(&judged, j.read, j.read.gather(&judged), j.expands)
	if err != nil {
		return "", err
	}
	ctx, halt, done := e.limited(ctx)
	defer done()
	result, err := ask(ctx, &j.query, input, append(options, halt))
	if err != nil || result.Expressions[0].Value == nil {
		return "", err
	}
	return cmp.Or(text(result.Expressions[0].Value), "no reason is given"), nil
}

// checkFacts keeps deny_answer from lapsing for want of something that it reads.
func (j *answerJudge) checkFacts(in *Input) error {
	if in.webhook != nil {
		return in.webhook.checkFor(j)
	}
	if r := &in.Request; j.readsRequest && r.content == nil && r.Text == "" && r.Params == nil {
		return errContentGone
	}
	return j.needs.check(in.Caller)
}
