package mcp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
)

// Client calls the tools of a running gateway.
type Client struct{ session *sdk.ClientSession }

// Dial opens a session with the management listener at base. With no token it can only read.
func Dial(ctx context.Context, base string, token config.Secret, version string) (*Client, error) {
	client := egress.Trusted(nil)
	sender := &tokenSender{next: client.Transport, token: token}
	client.Transport = sender
	session, err := sdk.NewClient(&sdk.Implementation{Name: "sentinel", Version: version}, nil).Connect(ctx,
		&sdk.StreamableClientTransport{Endpoint: base + Path, HTTPClient: client, MaxRetries: -1, DisableStandaloneSSE: true}, nil)
	switch {
	case sender.refused.Load():
		return nil, fmt.Errorf("the gateway at %s rejects the token: it is not the mcp.auth.token in force", base)
	case err != nil:
		if network, ok := errors.AsType[*net.OpError](err); ok {
			err = network // without the SDK's layers around it
		}
		return nil, fmt.Errorf("no management listener answers at %s; is the gateway running, with mcp.enabled? (%w)", base, err)
	}
	return &Client{session}, nil
}

// Call runs a tool, and decodes its result into what out points to.
func (c *Client) Call(ctx context.Context, tool string, arguments, out any) error {
	result, err := c.session.CallTool(ctx, &sdk.CallToolParams{Name: tool, Arguments: arguments})
	if refused, ok := errors.AsType[*jsonrpc.Error](err); ok && refused.Code == codeNeedsToken {
		return refused
	} else if err != nil {
		return err
	}
	var text string
	for _, content := range result.Content {
		if part, ok := content.(*sdk.TextContent); ok {
			text += part.Text
		}
	}
	if result.IsError {
		return errors.New(text)
	}
	return json.Unmarshal([]byte(text), out)
}

// Close leaves the session, which the gateway then lets expire.
func (c *Client) Close() { _ = c.session.Close() }

type tokenSender struct {
	next    http.RoundTripper
	token   config.Secret
	refused atomic.Bool
}

func (t *tokenSender) RoundTrip(req *http.Request) (*http.Response, error) {
	if t.token != "" {
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", "Bearer "+string(t.token))
	}
	resp, err := t.next.RoundTrip(req)
	if err == nil && resp.StatusCode == http.StatusUnauthorized {
		t.refused.Store(true)
	}
	return resp, err
}
