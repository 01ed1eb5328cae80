package mcp

import (
	"context"
	"encoding/json"
	"strings"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/sentinel/sentinel/server/manage"
)

const (
	agentURIPrefix = "sentinel://agents/"
	jsonType       = "application/json"
)

func (s *Server) addResources() {
	s.sdk.AddResource(&sdk.Resource{
		URI: "sentinel://config", Name: "config", MIMEType: jsonType, Description: "The configuration in force, with its secrets masked.",
	}, func(context.Context, *sdk.ReadResourceRequest) (*sdk.ReadResourceResult, error) {
		return asJSON(s.manager.State().Config.Masked())
	})
	s.sdk.AddResource(&sdk.Resource{
		URI: "sentinel://security", Name: "security", MIMEType: jsonType, Description: "Which protections are on, and which are off.",
	}, func(context.Context, *sdk.ReadResourceRequest) (*sdk.ReadResourceResult, error) {
		return asJSON(s.manager.Security())
	})
	s.sdk.AddResourceTemplate(&sdk.ResourceTemplate{
		URITemplate: agentURIPrefix + "{agent}", Name: "agent", MIMEType: jsonType, Description: "One agent, by its slug or id.",
	}, func(ctx context.Context, req *sdk.ReadResourceRequest) (*sdk.ReadResourceResult, error) {
		agent, err := s.manager.GetAgent(ctx, manage.Operator(), strings.TrimPrefix(req.Params.URI, agentURIPrefix))
		if err != nil {
			return nil, sdk.ResourceNotFoundError(req.Params.URI)
		}
		return asJSON(s.manager.StatusOf(agent))
	})
}

func asJSON(value any) (*sdk.ReadResourceResult, error) {
	text, err := json.MarshalIndent(value, "", "  ")
	return &sdk.ReadResourceResult{Contents: []*sdk.ResourceContents{{Text: string(text)}}}, err
}

// listAgentResources adds the agents of the moment to the list of resources.
func (s *Server) listAgentResources(next sdk.MethodHandler) sdk.MethodHandler {
	return func(ctx context.Context, method string, req sdk.Request) (sdk.Result, error) {
		result, err := next(ctx, method, req)
		if list, ok := result.(*sdk.ListResourcesResult); ok && err == nil {
			for _, agent := range s.manager.State().Agents.All() {
				slug := agent.Config.Name
				list.Resources = append(list.Resources, &sdk.Resource{URI: agentURIPrefix + slug, Name: "agents/" + slug, MIMEType: jsonType})
			}
		}
		return result, err
	}
}
