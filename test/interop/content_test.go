//go:build interop

package interop

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"iter"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/a2aproject/a2a-go/v2/a2a"

	h "github.com/sentinel/sentinel/test/harness"
)

const (
	plantedCard = "4111 1111 1111 1111"
	maskedLeak  = "Pay [payment_card] today. "
)

// The first matches the agents' random ids, which may hold any digits.
var (
	anID    = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|\d\d:\d\d:[\d.]+`)
	aString = regexp.MustCompile(`"[A-Za-z0-9+/]{16,}=*"`)
)

// wantNoCard looks for any group of the card's digits, in files too.
func wantNoCard(t *testing.T, what string, got any) {
	t.Helper()
	text, isText := got.(string)
	if !isText {
		encoded, err := json.Marshal(got)
		h.Must(t, err)
		text = string(encoded)
	}
	for _, quoted := range aString.FindAllString(text, -1) {
		once, _ := base64.StdEncoding.DecodeString(strings.Trim(quoted, `"`))
		twice, _ := base64.StdEncoding.DecodeString(string(once))
		text += string(once) + string(twice)
	}
	if text = anID.ReplaceAllString(text, ""); strings.Contains(text, "111") {
		t.Errorf("%s shows the card: %s", what, text)
	}
}

func textOf(parts a2a.ContentParts) (text string) {
	for _, part := range parts {
		text += part.Text()
	}
	return text
}

// readLeak returns the text of the artifact and of the status messages. Once the first half has been said, it calls halfway.
func (c goClient) readLeak(events iter.Seq2[a2a.Event, error], halfway func(a2a.TaskID)) (artifact, status string) {
	c.t.Helper()
	for event, err := range events {
		h.Must(c.t, err)
		wantNoCard(c.t, "an event", event)
		switch event := event.(type) {
		case *a2a.Task:
			for _, whole := range event.Artifacts {
				artifact += textOf(whole.Parts)
			}
		case *a2a.TaskStatusUpdateEvent:
			if message := event.Status.Message; message != nil {
				status += textOf(message.Parts)
			}
		case *a2a.TaskArtifactUpdateEvent:
			if event.Artifact.ID == "leak" {
				artifact += textOf(event.Artifact.Parts)
			}
		}
		if artifact != "" && halfway != nil {
			halfway(event.TaskInfo().TaskID)
			halfway = nil
		}
	}
	return artifact, status
}

func (c goClient) read(id a2a.TaskID) *a2a.Task {
	c.t.Helper()
	task, err := c.GetTask(c.ann, &a2a.GetTaskRequest{ID: id})
	h.Must(c.t, err)
	wantNoCard(c.t, "a task", task)
	return task
}

func (c goClient) checkLeaks(speaks, agent spoken) {
	t, webhook, key := c.t, h.NewWebhook(c.t), strings.ToLower(rand.Text())
	var id a2a.TaskID
	notifying := &a2a.SendMessageConfig{PushConfig: &a2a.PushConfig{URL: webhook.URL}}
	artifact, status := c.readLeak(c.SendStreamingMessage(c.ann, say("leak "+key, notifying)), func(halfway a2a.TaskID) {
		id = halfway
		h.Equal(t, "the unfinished task", textOf(c.read(id).Artifacts[0].Parts), "Pay ")
		again, _ := c.readLeak(c.SubscribeToTask(c.ann, &a2a.SubscribeToTaskRequest{ID: id}), func(a2a.TaskID) { c.send(say("tick "+key, nil)) })
		h.Equal(t, "the artifact of a second stream", again, maskedLeak)
	})
	h.Equal(t, "the streamed artifact and status", []string{artifact, status}, []string{maskedLeak, maskedLeak})
	h.Equal(t, "the finished task", textOf(c.read(id).Artifacts[0].Parts), maskedLeak)

	c.send(say("tick "+key+"-2", nil))
	answer := c.send(say("leak "+key+"-2", nil))
	wantNoCard(t, "an answer", answer)
	h.Equal(t, "the answer", textOf(answer.Artifacts[0].Parts), maskedLeak)
	if speaks.version == "1.0" && agent.version == "1.0" {
		listed, err := c.ListTasks(c.ann, &a2a.ListTasksRequest{IncludeArtifacts: true})
		h.Must(t, err)
		wantNoCard(t, "a list", listed)
		h.Contains(t, h.ToJSON(listed), "[payment_card]")
	}

	h.Eventually(t, "the last notification comes", func() bool {
		return slices.ContainsFunc(webhook.Calls(), func(call h.Call) bool { return strings.Contains(strings.ToLower(call.Body), `completed"`) })
	})
	var notified string
	for _, call := range webhook.Calls() {
		notified += call.Body
	}
	wantNoCard(t, "a notification", notified)
	h.Contains(t, notified, "[payment_card]")
}

func TestAPlantedValueReachesNoCallerOrWebhook(t *testing.T) {
	withEachAgent(t, "", func(t *testing.T, agent soleAgent) {
		for _, speaks := range allSpoken() {
			t.Run("a2a-go in "+speaks.name, func(t *testing.T) {
				client := newGoClient(t, agent.base, speaks, agent.token("ann"), agent.token("bob"))
				client.checkLeaks(speaks, agent.speaks)
				client.send(say("my card is "+plantedCard, nil))
				h.Contains(t, agent.gateway.Visit(agent.url+"/last").Body, "my card is [payment_card]")
			})
		}
		h.Lacks(t, agent.gateway.Stdout.String()+agent.gateway.Stderr.String(), "4111 1111", "1111 1111")
	}, "content_rules: [{name: cards, find: [payment_card], action: mask}]")
}
