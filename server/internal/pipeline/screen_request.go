package pipeline

import (
	"cmp"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// asItCame is the call that policy judges, whatever has been masked in the one that the agent gets.
func (c *call) asItCame() *a2a.Call { return cmp.Or(c.unmasked, c.parsed) }

// logBody puts the params in the record, if the operator wants them there. No rule has been chosen yet,
// so all that any rule looks for is masked.
func (c *call) logBody() error {
	most := int(c.Config.Logging.Audit.MaxBodyLogSize)
	if most <= 0 || c.engine() == nil { // then nothing says what must stay out
		return nil
	}
	params := c.parsed.RedactedParams()
	if c.redaction != nil && len(params) > 0 {
		defer c.Memory.ShrinkTo(c.Memory.Bytes())
		if err := c.Borrow(screenCost(params)); err != nil {
			return err
		}
		params = c.redaction.Redact(params)
	}
	c.Record.Body = strings.ToValidUTF8(string(params[:min(most, len(params))]), "")
	return nil
}

// screenRequest applies the content rules to the call.
func (c *call) screenRequest() error {
	plan := c.decision.Content
	if plan == nil {
		return nil
	}
	if c.parsed.Push != nil && !c.Config.Security.Push.Relays() && (plan.Answers.Enforces() || plan.JudgesAnswers) {
		return c.refuseWebhook()
	}
	if plan.Requests == nil {
		return nil
	}
	held := c.Memory.Bytes()
	if err := c.Borrow(screenCost(c.parsed.Body)); err != nil {
		return err
	}
	result, err := plan.Requests.Request(c.parsed, c.askCheckers(c.checkers, toAgent, string(c.parsed.Operation)))
	c.Memory.ShrinkTo(held + int64(cap(result.Body)))
	if c.checked = result.Checked; len(c.checked) > 0 || err != nil {
		c.Record.Body = "" // only the checker knows what is wrong with it
	}
	if err := c.applyFindings(toAgent, &result, err); err != nil {
		return err
	}
	if len(c.checked) > 0 && c.engine() != nil && c.policy.ReadsFindings() {
		if err := c.decide(); err != nil {
			return err
		}
	}
	if result.Body == nil {
		return nil
	}
	return c.useMasked(&result)
}

func (c *call) refuseWebhook() error {
	c.Record.Rule, c.Record.Reason, c.Record.Policy.DecidedBy = "", "a webhook would go round the rules on answers", policy.ByContent
	return refusal.Hinted(refusal.ContentBlocked, "Leave the push config out, and poll or stream instead: rules check this agent's answers, "+
		"and its notifications would go round them. The operator can allow webhooks with security.push.relay")
}

// useMasked makes the masked body the call's.
func (c *call) useMasked(result *content.Result) error {
	held := c.Memory.Bytes() - int64(cap(result.Body))
	if err := c.Borrow(parseCost(result.Body) + int64(len(result.Body))); err != nil {
		return err
	}
	request := c.Request
	request.Body = result.Body
	masked, err := Parse(request, c.Agent)
	if err != nil {
		return c.blockContent(toAgent, "", "With its masks the call would be no valid one, so take the masked values out", err)
	}
	if c.Agent.Config.IgnoreMetadataIDs {
		masked.IgnoreMetadataIDs()
	}
	checked := make(map[string]bool, len(c.parsed.Mentions()))
	for _, mention := range c.parsed.Mentions() {
		checked[mention.ID] = true
	}
	// Its owner has not been checked, and all callers would share an id such as [email].
	if slices.ContainsFunc(masked.Mentions(), func(mention a2a.Mention) bool { return !checked[mention.ID] }) {
		return c.blockContent(toAgent, "", "A content rule would mask the id of a session, thread or task in the metadata, so use another id", nil)
	}
	masked.Tenant, masked.Query = c.parsed.Tenant, c.parsed.Query
	c.unmasked = new(*c.parsed)
	*c.parsed = *masked // in place, since c.ownership has it too
	c.Memory.ShrinkTo(held + masked.Size())
	return nil
}

// judgeAgain decides a call that has waited once more, as it came, under the newest policy.
// It leaves c.parsed as the agent would now get it, and c.gates as they now are.
func (c *call) judgeAgain() error {
	if latest := c.latest(); latest != nil && latest.policy != nil {
		c.policy, c.Record.Policy.Revision = latest.policy, latest.policy.Revision()
		c.redaction, c.checkers = latest.policy.Redaction(), latest.Checkers
	}
	if c.unmasked != nil {
		c.Memory.ShrinkTo(c.Memory.Bytes() - c.parsed.Size())
		*c.parsed, c.unmasked = *c.unmasked, nil
	}
	c.gates, c.checked, c.Record.Findings = nil, nil, nil
	for _, stage := range [...]func() error{c.decideOtherReading, c.decide, c.screenRequest} {
		if err := stage(); err != nil {
			return err
		}
	}
	return nil
}
