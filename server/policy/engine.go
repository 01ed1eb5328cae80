package policy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/detect"
)

const (
	// A decision takes well under a millisecond; this leaves room for a starved machine.
	evaluationTimeout = 2 * time.Second

	cacheBytes     = 8 << 20
	entryOverhead  = 256     // bytes of an entry besides its key and permissions, roughly
	maxCachedInput = 8 << 10 // a larger input is unlikely to come again
)

var errUndefined = errors.New("the policy gave no decision")

// Engine decides calls by one policy. It is immutable and safe for concurrent use.
type Engine struct {
	source    Source
	revision  string
	rules     compiler.Rules // of all sources, as they are tried
	files     map[string][]byte
	custom    map[string]*ast.Module // the operators' among the files
	dataPaths map[string][]ast.Ref   // what each data file defines

	compiled   *ast.Compiler
	program    *compiler.Program
	store      storage.Store
	query      rego.PreparedEvalQuery
	blocks     rego.PreparedEvalQuery
	conditions func() (rego.PreparedEvalQuery, error) // for Explain
	read       selection                              // what the policy reads of the input
	whole      selection
	split      *split // nil if the policy reads nothing that is new in every call
	needs      tokenNeeds
	expands    bool // whether the operators' Rego makes many values of one string
	cache      *cache.Cache[Decision]
	timeout    time.Duration

	contentRules  compiler.ContentRules
	detectors     compiler.Detectors
	catalog       *detect.Catalog
	redaction     *content.Rules
	readsFindings bool
	answers       *answerJudge   // nil without a deny_answer
	notifications *notifications // nil if no rule looks at answers
	// What is stored with a webhook.
	keptClaims, keptHeaders *keys
}

// Decide judges a call. With an error, the Decision is a denial. The error wraps that
// of Request.Reserve, or a refusal if the fault is the call's own.
func (e *Engine) Decide(ctx context.Context, in *Input) (decision Decision, err error) {
	defer func() {
		if err = cmp.Or(failureOfPanic(recover()), err); err != nil {
			decision = Decision{Reason: ReasonPolicyViolation, Detail: "the policy could not be evaluated"}
			err = fmt.Errorf("evaluate policy: %w", err)
		}
	}()

	if err := e.needs.check(in.Caller); err != nil {
		return Decision{}, err
	}
	if e.split != nil {
		return e.decideInSteps(ctx, in)
	}
	values := e.read.gather(in)
	return remembered(e.cache, values, func() (Decision, error) {
		input, options, err := evaluation(in, e.read, values, e.expands)
		if err != nil {
			return Decision{}, err
		}
		return e.evaluate(ctx, input, options...)
	})
}

// failureOfPanic takes what recover returns.
func failureOfPanic(cause any) error {
	switch cause := cause.(type) {
	case nil:
		return nil
	case unpaid:
		return cause.err
	default:
		return fmt.Errorf("panic: %v", cause)
	}
}

// remembered returns the decision that is cached under the values that it rests on, or else decides.
func remembered(decisions *cache.Cache[Decision], values []value, decide func() (Decision, error)) (Decision, error) {
	key := appendKey(make([]byte, 0, 512), values)
	if len(key) > maxCachedInput {
		return decide()
	}
	if cached, ok := decisions.Get(string(key)); ok {
		return cached, nil
	}
	decision, err := decide()
	if err == nil {
		decisions.Set(string(key), decision)
	}
	return decision, err
}

// evaluation makes the input of the values that were gathered, and the options for evaluating it.
func evaluation(in *Input, read selection, values []value, expands bool) (ast.Object, []rego.EvalOption, error) {
	converted := &converter{reserve: in.Request.Reserve}
	input, err := read.document(converted, values)
	if err != nil {
		return nil, nil, err
	}
	options := []rego.EvalOption{rego.EvalTime(in.Request.Time)}
	if expands && converted.used >= reserveStep {
		options = append(options, rego.EvalQueryTracer(newExpansionMeter(converted)))
	}
	return input, options, nil
}

// Document returns the whole input for a call, as input.schema.json describes it.
func (e *Engine) Document(in *Input) (ast.Value, error) {
	return e.whole.document(new(converter), e.whole.gather(in))
}

// Files returns the policy's modules and data by path, for stock OPA. They are read-only.
func (e *Engine) Files() map[string][]byte { return e.files }

// Revision names every source of the policy, as in config@1f0c9a7be244,folder@90ab33c01d7e,corp@v12.
func (e *Engine) Revision() string { return e.revision }

// Rules returns the rules of all sources as they are tried. They are read-only.
func (e *Engine) Rules() compiler.Rules { return e.rules }

// CustomModules returns the operators' Rego as it was parsed. It is read-only.
func (e *Engine) CustomModules() []*ast.Module {
	modules := make([]*ast.Module, 0, len(e.custom))
	for _, path := range sortedKeys(e.custom) {
		modules = append(modules, e.custom[path])
	}
	return modules
}

// RegoOf returns what the rule with a rank among Rules was compiled to. The ranks of ContentRules follow.
func (e *Engine) RegoOf(rank int) string { return e.program.Rule(rank) }

// CustomSources yields the name and the text of each file of the operators' Rego.
func (e *Engine) CustomSources() iter.Seq2[string, string] {
	return func(yield func(file, text string) bool) {
		for _, path := range sortedKeys(e.custom) {
			if !yield(e.custom[path].Package.Location.File, string(e.files[path])) {
				return
			}
		}
	}
}

// Defines reports whether any source has data or Rego at data.<name>.
func (e *Engine) Defines(ctx context.Context, name string) bool {
	return e.DataAt(ctx, []string{name}) != nil || len(e.compiled.GetRulesWithPrefix(ast.DefaultRootRef.Append(ast.StringTerm(name)))) > 0
}

// DataAt returns the data at a path below data, or nil if there is none. It is read-only.
func (e *Engine) DataAt(ctx context.Context, path []string) ast.Value {
	stored, _ := storage.ReadOne(ctx, e.store, path) // it fails only for what is not there
	value, _ := stored.(ast.Value)
	return value
}

// DataFiles yields the name of each data file, and the paths of its top-level keys. They are read-only.
func (e *Engine) DataFiles() iter.Seq2[string, []ast.Ref] { return maps.All(e.dataPaths) }

// Compiled returns the whole policy as OPA compiled it. It is read-only.
func (e *Engine) Compiled() *ast.Compiler { return e.compiled }

// CompiledCustom returns the operators' Rego as it was compiled. It is read-only.
func (e *Engine) CompiledCustom() (modules []*ast.Module) {
	for _, path := range sortedKeys(e.custom) {
		modules = append(modules, e.compiled.Modules[path])
	}
	return modules
}

// Source returns what the engine was built from. It is read-only.
func (e *Engine) Source() Source { return e.source }

// limited returns a context and an option that cut an evaluation off, and the function that releases them.
func (e *Engine) limited(ctx context.Context) (context.Context, rego.EvalOption, func()) {
	ctx, cancel := context.WithTimeout(ctx, e.timeout)
	// Left to itself, OPA would start a goroutine to watch the context.
	halt := topdown.NewCancel()
	stop := context.AfterFunc(ctx, halt.Cancel)
	return ctx, rego.EvalExternalCancel(halt), func() { stop(); cancel() }
}

// evaluate asks the whole policy at once.
func (e *Engine) evaluate(ctx context.Context, input ast.Value, options ...rego.EvalOption) (Decision, error) {
	ctx, halt, done := e.limited(ctx)
	defer done()

	result, err := ask(ctx, &e.query, input, append(options, halt))
	if err != nil {
		return Decision{}, err
	}
	return e.decisionOf(result.Expressions[0].Value)
}

func ask(ctx context.Context, query *rego.PreparedEvalQuery, input ast.Value, options []rego.EvalOption) (rego.Result, error) {
	results, err := query.Eval(ctx, append(options, rego.EvalParsedInput(input), rego.EvalMetrics(metrics.NoOp()))...)
	if err != nil {
		return rego.Result{}, cmp.Or(ctx.Err(), err)
	}
	if len(results) != 1 {
		return rego.Result{}, errUndefined
	}
	return results[0], nil
}

func (e *Engine) decisionOf(result any) (Decision, error) {
	fields, _ := result.(map[string]any)
	allow, ok := fields["allow"].(bool)
	if !ok {
		return Decision{}, errUndefined
	}
	decision := Decision{
		Allow: allow, Rule: text(fields["rule"]), Reason: text(fields["reason"]),
		Detail: text(fields["detail"]), MissingPermission: text(fields["missing_permission"]),
		DecidedBy: text(fields["decided_by"]), ShadowRule: text(fields["shadow_rule"]), ShadowEffect: text(fields["shadow_effect"]),
	}
	decision.AllTasks, _ = fields["all_tasks"].(bool)
	decision.Permissions, decision.Violations = texts(fields["permissions"]), texts(fields["violations"])
	if allow {
		decision.Quotas = texts(fields["quotas"])
		decision.addGates(fields["gates"])
		e.addPlan(&decision, fields["content"])
	}
	return decision, nil
}

func text(value any) string {
	s, _ := value.(string)
	return s
}

func texts(value any) (list []string) {
	elements, _ := value.([]any)
	for _, element := range elements {
		list = append(list, text(element))
	}
	return slices.Clip(list) // so that an append cannot write into the cache
}

func newCache(bytes int) *cache.Cache[Decision] {
	return cache.New(bytes, 0, func(key string, decision Decision) int {
		const stringHeader, gateBytes = 16, 64
		size, names := entryOverhead+len(key)+len(decision.Detail)+decision.planBytes, len(decision.Permissions)+len(decision.Violations)+len(decision.ContentRules)+len(decision.Quotas)
		for _, gate := range decision.Gates {
			size, names = size+gateBytes, names+len(gate.Teams)+len(gate.Users)
		}
		return size + stringHeader*names
	})
}
