package access

import (
	"context"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/policy"
)

// objection is whether the operators' Rego denies, and with Unknown the fields on which that turns.
type objection struct {
	answer  policy.Answer
	turnsOn []string
}

// denyingFiles names the files that have a deny of the operators'.
func denyingFiles(engine *policy.Engine) string {
	var files []string
	for _, rule := range engine.Compiled().GetRulesExact(ast.MustParseRef("data." + compiler.CustomRule + ".deny")) {
		if rule.Location != nil {
			files = append(files, rule.Location.File)
		}
	}
	return strings.Join(distinctNames(files), " or ")
}

// objectionTo asks the operators' Rego.
func (j *judge) objectionTo(ctx context.Context, p principal, in *policy.Input) (objection, error) {
	if len(j.Engine.CustomModules()) == 0 {
		return objection{}, nil
	}
	lacking := j.lacking(p, a2a.Operation(in.Request.Method))
	fields := strings.Join(lacking, " ")
	key := fields + keyOf(in, in.Request.Method, func(field, name string) bool {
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
