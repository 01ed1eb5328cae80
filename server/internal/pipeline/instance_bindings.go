package pipeline

import (
	"crypto/sha256"
	"encoding/base64"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/affinity"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// learn stores the owner of what an answer or an event is about, and the instance that has it.
func (c *call) learn(subject a2a.Subject) error {
	if err := c.ownership.Learn(subject); err != nil || !hasAffinity(c.Agent) {
		return ownerFailure(err)
	}
	ids := a2a.Subject{TaskID: subject.TaskID, ContextID: subject.ContextID}
	if ids == c.instance.bound {
		return nil
	}
	c.instance.bound = ids
	return c.bindSubject(c.ownership, ids, c.instance.at.InstanceID())
}

func (x *Exchange) bindSubject(ownership *tasks.Ownership, subject a2a.Subject, instance string) error {
	wanted := affinity.Bindings{}
	if subject.TaskID != "" {
		wanted[ownership.TaskKey(subject.TaskID)] = instance
	}
	if key := ownership.ContextKey(subject.ContextID); key != "" {
		wanted[key] = instance
	}
	_, err := x.Affinity.Bind(wanted)
	return refusal.OfStorage(err)
}

// hookKey is a digest, because the hook's path is a secret.
func hookKey(hook *push.Hook) string {
	sum := sha256.Sum256([]byte(hook.Path()))
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}

// bindHook notes which instance gets the webhook of a new task, whose notification may come before the answer.
// From is the instance that the call has left, or "".
func (c *call) bindHook(from string) error {
	if c.hook == nil || c.parsed.TaskID != "" || !hasAffinity(c.Agent) {
		return nil
	}
	_, err := c.Affinity.Move(c.inOwnersTurn(), hookKey(c.hook), from, c.instance.at.InstanceID())
	return refusal.OfStorage(err)
}

// bindNotified gives the task that a notification names to the instance that got its webhook.
func (x *Exchange) bindNotified(hook *push.Hook, owners []string, body []byte) error {
	agent := x.Agents.Find(hook.Agent())
	if agent == nil || x.Affinity == nil || !hasAffinity(agent) {
		return nil
	}
	key := hookKey(hook)
	bound, err := x.Affinity.Find(x.ctx, key)
	if err != nil || bound[key] == "" {
		return refusal.OfStorage(err)
	}
	subject, err := a2a.SubjectOfNotification(body)
	if err != nil || subject.TaskID == "" {
		return err
	}
	about := &a2a.Call{Operation: a2a.GetTask, Tenant: hook.Tenant(), TaskID: subject.TaskID, ContextID: subject.ContextID}
	ownership, err := x.Tasks.FindAt(x.ctx, x.tasksOf(agent), owners, about)
	if err != nil {
		return ownerFailure(err)
	}
	return x.bindSubject(ownership, subject, bound[key])
}

// bindListed stores where the tasks of the caller's page were listed, for those that no answer has named.
func (c *call) bindListed(listing *tasks.Listing, listedAt affinity.Bindings) error {
	wanted := affinity.Bindings{}
	for _, id := range listing.IDs() {
		key := c.ownership.TaskKey(id)
		if instance := listedAt[key]; instance != "" {
			wanted[key] = instance
		}
	}
	_, err := c.Affinity.Bind(wanted)
	return refusal.OfStorage(err)
}
