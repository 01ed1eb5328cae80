package policy

import (
	"context"
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
)

const blockQuery = `[denial | denial := data.sentinel.block.denial]`

// DecideBlocked asks only about blocks, given an Input's Blocked. It is for what has been allowed
// before, or is no call to an agent. With an error, the Decision is a denial.
func (e *Engine) DecideBlocked(ctx context.Context, blocked []string) (Decision, error) {
	input, err := ast.InterfaceToValue(map[string]any{"caller": map[string]any{"blocked": blocked}})
	if err != nil {
		return Decision{}, err
	}
	ctx, halt, done := e.limited(ctx)
	defer done()
	result, err := ask(ctx, &e.blocks, input, []rego.EvalOption{halt})
	if err != nil {
		return Decision{}, fmt.Errorf("evaluate the blocks: %w", err)
	}
	denials, ok := result.Expressions[0].Value.([]any)
	if len(denials) == 0 {
		return Decision{Allow: ok}, nil
	}
	denial, _ := denials[0].(map[string]any)
	return Decision{DecidedBy: text(denial["decided_by"]), Reason: text(denial["reason"]), Detail: text(denial["detail"])}, nil
}
