package policy

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/sentinel/sentinel/compiler"
	handwritten "github.com/sentinel/sentinel/rego"
	"github.com/sentinel/sentinel/server/a2a"
)

const (
	rulesFile = "sentinel/rules/rules.rego"
	dataFile  = "data.json"
)

// InputSchema is the JSON schema of the input, against which every module is type-checked.
//
//go:embed input.schema.json
var InputSchema string

// New compiles a policy and prepares it for evaluation.
func New(ctx context.Context, src Source) (*Engine, error) {
	program, err := compiler.Compile(src.Rules, compiler.Options{
		DefaultEffect: cmp.Or(compiler.Effect(src.DefaultEffect), compiler.Allow),
		Method:        methodName,
	})
	if err != nil {
		return nil, fmt.Errorf("compile the rules: %w", err)
	}
	files, err := handwritten.Modules()
	if err != nil {
		return nil, fmt.Errorf("read the built-in policy: %w", err)
	}
	files[rulesFile] = program.Rego
	if files[dataFile], err = settings(src); err != nil {
		return nil, fmt.Errorf("encode the RBAC settings: %w", err)
	}
	engine, err := load(ctx, files, program)
	if err != nil {
		return nil, fmt.Errorf("load the policy: %w", err)
	}
	return engine, nil
}

func methodName(spelling string) string {
	if operation, known := a2a.LookupOperation(spelling); known {
		return string(operation)
	}
	return spelling
}

// settings returns the document that holds data.sentinel.settings.
func settings(src Source) ([]byte, error) {
	roles := map[string][]string{}
	for name, permissions := range src.Roles {
		roles[name] = append([]string{}, permissions...)
	}
	values := map[string]any{
		"roles": roles, "default_permissions": append([]string{}, src.DefaultPermissions...),
		"unknown_tasks": src.Tasks.Unknown, "client_contexts": src.Tasks.ClientContexts,
	}
	return json.MarshalIndent(map[string]any{"sentinel": map[string]any{"settings": values}}, "", "  ")
}

// load starts from the files' text, so that what can be shown is what decides.
func load(ctx context.Context, files map[string][]byte, program *compiler.Program) (*Engine, error) {
	compiled, err := compileModules(files)
	if err != nil {
		return nil, err
	}
	var data map[string]any
	if err := json.Unmarshal(files[dataFile], &data); err != nil {
		return nil, fmt.Errorf("%s: %w", dataFile, err)
	}
	engine := &Engine{files: files, timeout: evaluationTimeout}
	engine.query, err = rego.New(
		rego.Query("data.sentinel.decision"),
		rego.Compiler(compiled),
		rego.Capabilities(compiled.Capabilities()),
		rego.Store(inmem.NewFromObjectWithOpts(data, inmem.OptReturnASTValuesOnRead(true))),
		rego.StrictBuiltinErrors(true), // otherwise an error would quietly disarm a deny
	).PrepareForEval(ctx)
	if err != nil {
		return nil, err
	}

	paths := inputPaths(compiled.Modules, program)
	if engine.read, err = selectFields(paths); err != nil {
		return nil, err
	}
	if engine.whole, err = selectFields(append(paths, inputPath{})); err != nil {
		return nil, err
	}
	if engine.cache, err = newCache(); err != nil {
		return nil, err
	}
	return engine, nil
}

func compileModules(files map[string][]byte) (*ast.Compiler, error) {
	allowed := capabilities()
	modules := map[string]*ast.Module{}
	for path, text := range files {
		if !strings.HasSuffix(path, ".rego") {
			continue
		}
		module, err := ast.ParseModuleWithOpts(path, string(text), ast.ParserOptions{RegoVersion: ast.RegoV1, Capabilities: allowed})
		if err != nil {
			return nil, err
		}
		modules[path] = module
	}
	var schema any
	if err := json.Unmarshal([]byte(InputSchema), &schema); err != nil {
		return nil, fmt.Errorf("input schema: %w", err)
	}
	schemas := ast.NewSchemaSet()
	schemas.Put(ast.SchemaRootRef, schema)

	compiled := ast.NewCompiler().WithCapabilities(allowed).WithSchemas(schemas)
	if compiled.Compile(modules); compiled.Failed() {
		return nil, compiled.Errors
	}
	return compiled, nil
}

// capabilities leaves out the built-ins that reach outside or answer differently from
// call to call, which is also what makes a decision safe to cache.
func capabilities() *ast.Capabilities {
	allowed := ast.CapabilitiesForThisVersion()
	allowed.AllowNet = []string{}
	allowed.Builtins = slices.DeleteFunc(slices.Clone(allowed.Builtins), func(builtin *ast.Builtin) bool {
		return builtin.Nondeterministic || builtin.Name == ast.JSONMatchSchema.Name || builtin.Name == ast.JSONSchemaVerify.Name
	})
	return allowed
}
