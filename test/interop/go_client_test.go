//go:build interop

package interop

import (
	"context"
	"crypto/rand"
	"errors"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2aclient"
	"github.com/a2aproject/a2a-go/v2/a2aclient/agentcard"
	"github.com/a2aproject/a2a-go/v2/a2acompat/a2av0"
	a2agrpc "github.com/a2aproject/a2a-go/v2/a2agrpc/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	h "github.com/sentinel/sentinel/test/harness"
)

// goClient is a2a-go's, held to one dialect. It finds the address and the credential to use in the card.
type goClient struct {
	*a2aclient.Client
	t *testing.T
	// ann and bob are the contexts of two callers.
	ann, bob context.Context
}

func newGoClient(t *testing.T, base string, speaks spoken, ann, bob string) goClient {
	web := h.NewClient(t)
	card, err := agentcard.NewResolver(web).Resolve(t.Context(), base, agentcard.WithPath("/.well-known/agent-card.json"))
	h.Must(t, err)
	card.SupportedInterfaces = slices.DeleteFunc(card.SupportedInterfaces, func(i *a2a.AgentInterface) bool {
		return string(i.ProtocolVersion) != speaks.version || string(i.ProtocolBinding) != speaks.binding
	})
	credentials := a2aclient.NewInMemoryCredentialsStore()
	credentials.Set("ann", "bearer", a2aclient.AuthCredential(ann))
	credentials.Set("bob", "bearer", a2aclient.AuthCredential(bob))
	client, err := a2aclient.NewFromCard(t.Context(), card, a2aclient.WithCallInterceptors(&a2aclient.AuthInterceptor{Service: credentials}),
		a2aclient.WithJSONRPCTransport(web), a2aclient.WithRESTTransport(web), a2agrpc.WithGRPCTransport(grpc.WithTransportCredentials(insecure.NewCredentials())),
		a2av0.WithJSONRPCTransport(a2av0.JSONRPCTransportConfig{Client: web}), a2av0.WithRESTTransport(a2av0.RESTTransportConfig{Client: web}))
	h.Must(t, err)
	t.Cleanup(func() { h.Must(t, client.Destroy()) })
	return goClient{client, t, a2aclient.AttachSessionID(t.Context(), "ann"), a2aclient.AttachSessionID(t.Context(), "bob")}
}

func say(text string, config *a2a.SendMessageConfig) *a2a.SendMessageRequest {
	return &a2a.SendMessageRequest{Message: a2a.NewMessage(a2a.MessageRoleUser, a2a.NewTextPart(text)), Config: config}
}

func (c goClient) send(request *a2a.SendMessageRequest) *a2a.Task {
	c.t.Helper()
	result, err := c.SendMessage(c.ann, request)
	h.Must(c.t, err)
	return result.(*a2a.Task)
}

// drain asks for each step of a slow task only once the event before it has come.
func (c goClient) drain(events iter.Seq2[a2a.Event, error], key string) {
	c.t.Helper()
	var states []a2a.TaskState
	ticks := 0
	for event, err := range events {
		h.Must(c.t, err)
		if update, ok := event.(*a2a.TaskStatusUpdateEvent); ok {
			states = append(states, update.Status.State)
		}
		if ticks++; ticks <= 5 {
			c.send(say("tick "+key, nil))
		}
	}
	h.Equal(c.t, "the states", states, append(slices.Repeat([]a2a.TaskState{a2a.TaskStateWorking}, 5), a2a.TaskStateCompleted))
}

func (c goClient) wantError(what string, err, want error) {
	c.t.Helper()
	if !errors.Is(err, want) {
		c.t.Errorf("%s gave %v, want %v", what, err, want)
	}
}

// check does what client.mjs does.
func (c goClient) check(speaks, agent spoken) {
	t := c.t
	done := c.send(say("hello", nil))
	h.Equal(t, "the echo", done.Artifacts[0].Parts[0].Text(), "hello")
	key := rand.Text()
	c.drain(c.SendStreamingMessage(c.ann, say("slow "+key, nil)), key)
	key = rand.Text()
	started := c.send(say("slow "+key, &a2a.SendMessageConfig{ReturnImmediately: true}))
	c.drain(c.SubscribeToTask(c.ann, &a2a.SubscribeToTaskRequest{ID: started.ID}), key)

	hold := say("hold", nil)
	hold.Message.ContextID = done.ContextID
	held := c.send(hold)
	task, err := c.GetTask(c.ann, &a2a.GetTaskRequest{ID: held.ID})
	h.Must(t, err)
	h.Equal(t, "the state", task.Status.State, a2a.TaskStateInputRequired)
	_, err = c.GetTask(c.bob, &a2a.GetTaskRequest{ID: held.ID})
	if speaks.name == "0.3-rest" { // this client reads only the errors of 1.0
		h.Contains(t, err.Error(), "Task not found")
	} else {
		c.wantError("another's task", err, a2a.ErrTaskNotFound)
	}
	if speaks.version == "1.0" {
		c.checkList(agent, done.ContextID)
	}
	c.checkPush(speaks, held.ID)
	task, err = c.CancelTask(c.ann, &a2a.CancelTaskRequest{ID: held.ID})
	h.Must(t, err)
	h.Equal(t, "the state", task.Status.State, a2a.TaskStateCanceled)
	if _, err = c.CancelTask(c.ann, &a2a.CancelTaskRequest{ID: done.ID}); speaks.name != "0.3-rest" {
		c.wantError("canceling a finished task", err, a2a.ErrTaskNotCancelable)
	}
	extended, err := c.GetExtendedAgentCard(c.ann, &a2a.GetExtendedAgentCardRequest{})
	h.Must(t, err)
	h.Equal(t, "the extended card", extended.Description, "Extended card.")
}

func (c goClient) checkList(agent spoken, contextID string) {
	listed, err := c.ListTasks(c.ann, &a2a.ListTasksRequest{ContextID: contextID})
	if agent.version == "0.3" {
		c.wantError("a list", err, a2a.ErrUnsupportedOperation)
		return
	}
	h.Must(c.t, err)
	h.Equal(c.t, "her tasks in the context", len(listed.Tasks), 2)
	listed, err = c.ListTasks(c.bob, &a2a.ListTasksRequest{})
	h.Must(c.t, err)
	h.Equal(c.t, "his tasks", len(listed.Tasks), 0)
}

func (c goClient) checkPush(speaks spoken, id a2a.TaskID) {
	t, webhook := c.t, h.NewWebhook(c.t)
	_, err := c.CreateTaskPushConfig(c.ann, &a2a.PushConfig{TaskID: id, ID: "cfg1", URL: webhook.URL, Token: "t"})
	h.Must(t, err)
	config, err := c.GetTaskPushConfig(c.ann, &a2a.GetTaskPushConfigRequest{TaskID: id, ID: "cfg1"})
	h.Must(t, err)
	h.Equal(t, "the webhook", config.URL, webhook.URL)
	for _, want := range []int{1, 0} {
		configs, err := c.ListTaskPushConfigs(c.ann, &a2a.ListTaskPushConfigRequest{TaskID: id})
		h.Must(t, err)
		if h.Equal(t, "the configs", len(configs), want); want > 0 {
			h.Must(t, c.DeleteTaskPushConfig(c.ann, &a2a.DeleteTaskPushConfigRequest{TaskID: id, ID: "cfg1"}))
		}
	}
	c.send(say("hello", &a2a.SendMessageConfig{PushConfig: &a2a.PushConfig{URL: webhook.URL}}))
	completed := map[string]string{"0.3": `"completed"`, "1.0": `"TASK_STATE_COMPLETED"`}[speaks.version]
	h.Eventually(t, "a notification comes in the caller's shape", func() bool {
		return slices.ContainsFunc(webhook.Calls(), func(call h.Call) bool { return strings.Contains(call.Body, completed) })
	})
}
