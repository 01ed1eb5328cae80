package policy

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/sentinel/sentinel/compiler"
	handwritten "github.com/sentinel/sentinel/rego"
	"github.com/sentinel/sentinel/server/a2a"
)

const (
	// RulesFile is the one of Engine.Files that the YAML rules compile to.
	RulesFile = "sentinel/rules/rules.rego"
	dataFile  = "data.json"
)

// InputSchema is the JSON schema of the input, against which every module is type-checked.
//
//go:embed input.schema.json
var InputSchema string

// New compiles a policy and prepares it for evaluation. For a mistake in one of
// the sources, the error is yamldoc.Problems.
func New(ctx context.Context, src Source) (*Engine, error) {
	c, err := readSources(src)
	if err != nil {
		return nil, summarizeForeign(src.Folders, err)
	}
	e := &Engine{source: src, rules: c.rules.Ordered(), custom: c.modules, dataPaths: c.dataPaths, timeout: evaluationTimeout}
	e.contentRules, e.detectors = c.contentRules, c.detectors
	if e.revision, err = revisionOf(src); err != nil {
		return nil, fmt.Errorf("name the revision: %w", err)
	}
	program, err := compiler.CompileWithContent(e.rules, e.contentRules, e.CompilerOptions())
	if err != nil {
		return nil, fmt.Errorf("compile the rules: %w", err)
	}
	if e.files, err = handwritten.Modules(); err != nil {
		return nil, fmt.Errorf("read the built-in policy: %w", err)
	}
	maps.Copy(e.files, c.files)
	e.files[RulesFile] = program.Rego
	if e.files[dataFile], err = c.data.document(settingsOf(src)); err != nil {
		return nil, fmt.Errorf("encode the data: %w", err)
	}
	if err := e.load(ctx, program); err != nil {
		return nil, err
	}
	return e, nil
}

// CompilerOptions returns the options under which the rules were compiled.
func (e *Engine) CompilerOptions() compiler.Options {
	return compiler.Options{DefaultEffect: cmp.Or(compiler.Effect(e.source.DefaultEffect), compiler.Allow), Method: MethodName, Quotas: e.source.Quotas}
}

// MethodName turns any spelling of a method into the one that calls are judged under.
func MethodName(spelling string) string {
	if operation, known := a2a.LookupOperation(spelling); known {
		return string(operation)
	}
	return spelling
}

// load starts from the files' text, so that what can be shown is what decides.
func (e *Engine) load(ctx context.Context, program *compiler.Program) error {
	data, err := decodeJSON(e.files[dataFile])
	if err != nil {
		return fmt.Errorf("%s: %w", dataFile, err)
	}
	object, _ := data.(map[string]any)
	e.store = inmem.NewFromObjectWithOpts(object, inmem.OptReturnASTValuesOnRead(true))
	compiled, err := e.compile(ctx, nil)
	if err != nil {
		return err
	}
	e.compiled, e.program = compiled, program
	if e.query, err = e.rego(compiled, "data.sentinel.decision").PrepareForEval(ctx); err != nil {
		return err
	}
	if e.blocks, err = e.rego(compiled, blockQuery).PrepareForEval(ctx); err != nil {
		return err
	}

	if e.catalog, err = catalogOf(e.detectors); err != nil {
		return fmt.Errorf("compile the detectors: %w", err)
	}
	if err := e.checkDenyReadsNoAnswer(); err != nil {
		return err
	}
	if e.answers, err = e.newAnswerJudge(ctx); err != nil {
		return err
	}
	if e.notifications, err = e.newNotifications(ctx); err != nil {
		return fmt.Errorf("compile the rules for notifications: %w", err)
	}
	if err := e.prepareAccess(ctx); err != nil {
		return err
	}
	e.keptClaims, e.keptHeaders = e.keysToKeep("caller.claims"), e.keysToKeep("request.headers", "request.header_lines")
	e.deferConditions(ctx)
	e.cache = newCache(cacheBytes)
	return nil
}

// prepareAccess works out what the decision on a call reads of it.
func (e *Engine) prepareAccess(ctx context.Context) (err error) {
	modules := e.accessModules()
	if e.read, err = selectFields(inputPaths(modules, e.program)); err != nil {
		return err
	}
	e.read.holdClocks(modules, e.program)
	if e.whole, err = selectFields(append(inputPaths(e.compiled.Modules, e.program), inputPath{})); err != nil {
		return err
	}
	var operators []*ast.Module
	for _, path := range sortedKeys(e.custom) {
		operators = append(operators, modules[path])
	}
	custom := e.readsBehindCustom(operators)
	all := slices.Concat(custom, e.readsBehindMatches())
	e.read.project(all)
	if e.split, err = e.newSplit(ctx, modules); err != nil {
		return err
	}
	if e.split != nil {
		e.split.content.project(all)
	}
	e.needs, e.expands = e.tokenNeeds(custom), expands(operators)
	e.prepareScreening(custom)
	return nil
}

// deferConditions leaves compiling the conditions to the first Explain.
func (e *Engine) deferConditions(ctx context.Context) {
	e.conditions = sync.OnceValues(func() (rego.PreparedEvalQuery, error) { return e.prepareConditions(context.WithoutCancel(ctx)) })
}

func (e *Engine) rego(compiled *ast.Compiler, query string, options ...func(*rego.Rego)) *rego.Rego {
	return rego.New(append(options,
		rego.Query(query),
		rego.Compiler(compiled),
		rego.Capabilities(compiled.Capabilities()),
		rego.Store(e.store),
		rego.StrictBuiltinErrors(true), // otherwise an error would quietly disarm a deny
	)...)
}

// compile compiles the policy, with other text for the files that replaced names.
func (e *Engine) compile(ctx context.Context, replaced map[string][]byte) (*ast.Compiler, error) {
	modules, err := e.modules(replaced)
	if err != nil {
		return nil, err
	}
	compiled, err := newCompiler()
	if err != nil {
		return nil, err
	}
	txn, err := e.store.NewTransaction(ctx)
	if err != nil {
		return nil, err
	}
	defer e.store.Abort(ctx, txn)
	compact(modules[RulesFile])
	if compiled.WithPathConflictsCheck(storage.NonEmpty(ctx, e.store, txn)).Compile(modules); compiled.Failed() {
		return nil, regoProblems("", compiled.Errors)
	}
	modules[RulesFile].Rules = nil // the compiler has a copy, whose else branches still lead to this module
	return compiled, nil
}

// modules parses Sentinel's own modules, and adds the operators'. One that is replaced by nil is left out.
func (e *Engine) modules(replaced map[string][]byte) (map[string]*ast.Module, error) {
	files := maps.Clone(e.files)
	maps.Copy(files, replaced)
	modules := map[string]*ast.Module{}
	for path, text := range files {
		var err error
		if custom := e.custom[path]; custom != nil {
			modules[path] = custom
		} else if strings.HasSuffix(path, ".rego") && text != nil {
			modules[path], err = ast.ParseModuleWithOpts(path, string(text), ast.ParserOptions{RegoVersion: ast.RegoV1})
		}
		if err != nil {
			return nil, err
		}
	}
	return modules, nil
}

func newCompiler() (*ast.Compiler, error) {
	var schema any
	if err := json.Unmarshal([]byte(InputSchema), &schema); err != nil {
		return nil, fmt.Errorf("input schema: %w", err)
	}
	schemas := ast.NewSchemaSet()
	schemas.Put(ast.SchemaRootRef, schema)
	return ast.NewCompiler().WithCapabilities(capabilities()).WithSchemas(schemas), nil
}

// capabilities leaves out the built-ins that reach outside or answer differently from call to
// call, which is what makes a decision safe to cache. time.now_ns stays: it gives the input's time.
func capabilities() *ast.Capabilities {
	allowed := ast.CapabilitiesForThisVersion()
	allowed.AllowNet = []string{}
	allowed.Builtins = slices.DeleteFunc(slices.Clone(allowed.Builtins), func(builtin *ast.Builtin) bool {
		switch builtin.Name {
		case ast.NowNanos.Name:
			return false
		case ast.JSONMatchSchema.Name, ast.JSONSchemaVerify.Name, // they follow references
			ast.CryptoX509ParseAndVerifyCertificates.Name, ast.CryptoX509ParseAndVerifyCertificatesWithOptions.Name: // they read the clock
			return true
		default:
			return builtin.Nondeterministic
		}
	})
	return allowed
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
