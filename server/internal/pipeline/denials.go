package pipeline

import (
	"slices"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/tasks"
)

// refreshedToken is the usual cause of an ownership refusal where tokens are not verified.
const refreshedToken = "This gateway does not verify tokens, so a refreshed token counts as another caller. " +
	"Use the token that began the conversation, or have the operator set security.auth.mode to jwt"

// explain puts a denial into words, with what the call shows of its cause. It is nil for an allow.
func (c *call) explain(decision *policy.Decision) error {
	reason := refusal.Reason(decision.Reason)
	byOwnership := !decision.Allow && decision.DecidedBy == policy.ByOwnership
	switch unverified := !c.caller.Verified && !c.caller.Anonymous(); {
	case !decision.Allow && c.chain.came != nil && !slices.Contains(c.input.MayCall, c.Agent.Config.Name):
		return refusal.Hinted(reason, "The agent %s may call only those in its agents[].may_call", c.caller.Chain[len(c.caller.Chain)-1])
	case byOwnership && c.parsed.Operation.NeedsTask() && c.parsed.TaskID == "":
		return refusal.Hinted(refusal.InvalidRequest, "Give the id of a task")
	case byOwnership && reason == refusal.TaskNotFound:
		if unverified && c.caller.Subject != c.caller.Key { // a JWT; the answer is the same whether or not the task exists
			return refusal.Hinted(reason, refreshedToken)
		}
	case byOwnership && c.ownership.Context() == tasks.Other && c.chain.came != nil:
		return refusal.Hinted(reason, "Leave contextId out, or use a new one: an agent reaches only the contexts that it has made itself for this user")
	case byOwnership && c.ownership.Context() == tasks.Other:
		hint := "The contextId, or a session or thread id in the call's metadata or headers, is another caller's context. "
		if unverified {
			hint += refreshedToken + ". "
		}
		return refusal.Hinted(reason, "%sUse ids that nobody else would choose, such as UUIDs. "+
			"If the agent reads no ids from metadata and headers, its operator can set agents[].ignore_metadata_ids", hint)
	case byOwnership:
		return refusal.Hinted(reason, "Leave contextId out, and then use the one that the agent gives: security.tasks.client_contexts is deny")
	case !decision.Allow && reason == refusal.Forbidden && decision.MissingPermission == "" && c.Agent.Config.Visibility != config.VisibilityPublic:
		if !c.caller.Verified {
			return refusal.Hinted(reason, "This agent admits only verified callers. Send a credential that the gateway checks, under security.auth.mode jwt or api-key")
		}
		return refusal.Hinted(reason, "This agent is not public. Use a credential of its owner, or for a team agent, one that names its team")
	}
	return decision.Refusal()
}
