package mcp

import (
	"context"
	"reflect"

	"github.com/google/jsonschema-go/jsonschema"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/policy/trial"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
)

type noArguments struct{}

type oneAgent struct {
	Agent string `json:"agent" jsonschema:"The agent's slug or id"`
}

type optionalAgent struct {
	Agent string `json:"agent,omitempty" jsonschema:"An agent's slug or id, to see only its change, in more detail"`
}

type describedCall struct {
	trial.Request
	SourceIP string `json:"source_ip,omitempty" jsonschema:"The client's address, also accepted as ip; 127.0.0.1 by default"`
}

// reader is who calls a tool that only reads.
type reader struct{ hasToken bool }

func (s *Server) addReads() {
	m := s.manager
	addRead(s, "list_agents", "List every agent, configured or registered, with its health.",
		func(ctx context.Context, _ reader, _ noArguments) (manage.AgentList, error) {
			return m.AgentStatuses(ctx)
		})
	addRead(s, "health_check", "Sum up the gateway: readiness, agents, pending card changes, the policy's revision, its count of findings, and a failed reload.",
		func(context.Context, reader, noArguments) (manage.Health, error) { return m.Health(), nil })
	addRead(s, "get_agent_card", "Show the card that is in force for an agent.",
		func(_ context.Context, _ reader, in oneAgent) (manage.Card, error) { return m.AgentCard(in.Agent) })
	addRead(s, "get_blocked_requests", "List the latest refused requests, and why each was refused.",
		func(_ context.Context, _ reader, in manage.DecisionQuery) (manage.Decisions, error) {
			return m.Recent.Blocked(in), nil
		})
	addRead(s, "get_rate_limit_status", "Read what is left of the rate limits: the gateway's, the agents', and an address's or a user's.",
		func(ctx context.Context, _ reader, in manage.LimitQuery) (manage.LimitList, error) {
			return m.RateLimits(ctx, in)
		})
	addRead(s, "list_policies", "List the rules in force, with their priority, effect and conditions, and every lint finding in the policy.",
		func(context.Context, reader, noArguments) (manage.PolicyList, error) { return m.Policies() })
	addRead(s, "evaluate_policy", "Decide a described call under the live policy, and say why. Nothing is sent or counted. "+
		"user is a verified subject, or unverified:NAME; without it the caller is anonymous. method is message/send by default, "+
		"time is RFC 3339, and push says that the message carries a push config. body is the JSON text of a real request, and path its REST path.", s.evaluate)
	addRead(s, "list_pending_changes", "List the changed agent cards that wait for approval, field by field.",
		func(_ context.Context, by reader, in optionalAgent) (manage.PendingList, error) {
			return m.PendingChanges(in.Agent, by.hasToken)
		})
	addRead(s, "get_bundle_status", "Show each policy bundle's revision, and how its last fetch went.",
		func(context.Context, reader, noArguments) (manage.BundleList, error) { return m.BundleStatus(), nil })
}

func (s *Server) evaluate(ctx context.Context, _ reader, in describedCall) (*trial.Result, error) {
	if in.IP == "" {
		in.IP = in.SourceIP
	} else if in.SourceIP != "" {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Give source_ip or ip, and not both")
	}
	return s.manager.Evaluate(ctx, in.Request)
}

func (s *Server) addChanges() {
	m := s.manager
	addChange(s, "reload_config", "Read the configuration and the policy files again. A bad file changes nothing.",
		func(ctx context.Context, actor manage.Actor, _ noArguments) (manage.Reloaded, error) {
			return m.ReloadConfig(ctx, actor)
		})
	addChange(s, "flush_replay_cache", "Forget every nonce. Calls that were seen before can then be replayed once.",
		func(ctx context.Context, actor manage.Actor, _ noArguments) (manage.Flushed, error) {
			return m.FlushReplayCache(ctx, actor)
		})
	addChange(s, "approve_card_change", "Put an agent's pending card in force. It fails if that is not the card that was reviewed.", m.ApproveCard)
	addChange(s, "reject_card_change", "Discard an agent's pending card for good. It fails if that is not the card that was reviewed.", m.RejectCard)
	addChange(s, "register_agent", "Register an agent, which is served at /agents/{slug}/ at once. It needs endpoint_url, and name or slug.",
		func(ctx context.Context, actor manage.Actor, in registry.Fields) (manage.AgentStatus, error) {
			agent, err := m.CreateAgent(ctx, actor, in)
			return m.StatusOf(agent), err
		})
	addChange(s, "deregister_agent", "Remove a registered agent. One from the configuration file cannot be removed.",
		func(ctx context.Context, actor manage.Actor, in oneAgent) (manage.AgentStatus, error) {
			agent, err := m.DeleteAgent(ctx, actor, in.Agent)
			return m.StatusOf(agent), err
		})
}

func addRead[In, Out any](s *Server, name, description string, read func(context.Context, reader, In) (Out, error)) {
	tool := describe[In, Out](name, description, &sdk.ToolAnnotations{ReadOnlyHint: true, OpenWorldHint: new(false)})
	sdk.AddTool(s.sdk, tool, func(ctx context.Context, req *sdk.CallToolRequest, in In) (*sdk.CallToolResult, Out, error) {
		out, err := read(ctx, reader{s.hasToken(req)}, in)
		return nil, out, err
	})
}

// addChange adds a tool that needs the token, and is recorded under its name.
func addChange[In, Out any](s *Server, name, description string, change func(context.Context, manage.Actor, In) (Out, error)) {
	s.changes[name] = true
	tool := describe[In, Out](name, description, &sdk.ToolAnnotations{DestructiveHint: new(true)})
	sdk.AddTool(s.sdk, tool, func(ctx context.Context, _ *sdk.CallToolRequest, in In) (_ *sdk.CallToolResult, out Out, err error) {
		err = s.manager.Audited(manage.TokenHolder, name, func(actor manage.Actor) error {
			out, err = change(ctx, actor, in)
			return err
		})
		return nil, out, err
	})
}

func describe[In, Out any](name, description string, annotations *sdk.ToolAnnotations) *sdk.Tool {
	return &sdk.Tool{Name: name, Description: description, Annotations: annotations, InputSchema: schemaOf[In](), OutputSchema: schemaOf[Out]()}
}

func schemaOf[T any]() *jsonschema.Schema {
	typ := reflect.TypeFor[T]()
	if typ.Kind() == reflect.Pointer {
		typ = typ.Elem()
	}
	// Left to itself the schema of any is "true", which the TypeScript client refuses.
	schema, err := jsonschema.ForType(typ, &jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[any](): {Description: "Any JSON value"},
	}})
	if err != nil {
		panic(err) // the types are ours, and every start builds them all
	}
	return schema
}
