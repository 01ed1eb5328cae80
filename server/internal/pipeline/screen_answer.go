package pipeline

import (
	"crypto/rand"
	"errors"
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/checker"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// answerScreen is what judges the content of all that an agent says to one call, or to one webhook.
type answerScreen struct {
	rules     *content.Rules // may be nil
	checkers  *checker.Set
	operation a2a.Operation
	dialect   protocol.Dialect
	// input is for deny_answer, and nil without one.
	input *policy.Input
	// stream is nil until the first event.
	stream *content.Stream
}

// prepareAnswers keeps what the answers will be judged by, since the call is about to let go of its policy and its content.
func (c *call) prepareAnswers() error {
	plan, input := c.decision.Content, c.input
	defer func() { c.input, c.unmasked = nil, nil }()
	if plan == nil || plan.Answers == nil && !plan.JudgesAnswers {
		return nil
	}
	c.answers = &answerScreen{rules: plan.Answers, checkers: c.checkers, operation: c.parsed.Operation, dialect: protocol.DialectOf(c.parsed)}
	if !plan.JudgesAnswers {
		return nil
	}
	c.answers.input = input
	if c.engine() == nil || !c.policy.AnswersReadRequest() {
		asked := input.Request
		input.Request = c.PolicyRequest()
		input.Request.Method, input.Request.Protocol, input.Request.CreatesPush = asked.Method, asked.Protocol, asked.CreatesPush
		input.Request.Tenant, input.Request.TaskID, input.Request.ContextID, input.Request.SourceIP = asked.Tenant, asked.TaskID, asked.ContextID, asked.SourceIP
		return nil
	}
	kept := *c.asItCame()
	input.Request.SetCall(&kept, c.target.Version)
	input.Request.Protocol = c.Protocol
	c.beforeBody += kept.Size()
	return c.Reserve(kept.Size())
}

// screenOutput applies the content rules, and then asks deny_answer about the output as it came.
func (x *Exchange) screenOutput(out *output) error {
	screen, original := out.screen, out.body
	if screen == nil {
		return nil
	}
	ask := x.askCheckers(screen.checkers, fromAgent, string(screen.operation))
	var result content.Result
	var err error
	switch {
	case out.kind == aNotification && screen.stream != nil:
		result, out.releases, err = screen.stream.Next(out.body, ask)
	case screen.rules == nil || screen.isCard(out):
	case out.kind == anEvent:
		if screen.stream == nil {
			screen.stream = screen.rules.NewStream(screen.operation, out.call.parsed.TaskID != "")
		}
		result, out.releases, err = screen.stream.NextEvent(a2a.Event{Raw: out.block, Data: out.body}, ask)
	default:
		result, err = screen.rules.Answer(screen.operation, out.body, ask)
	}
	if err = x.applyFindings(fromAgent, &result, err); err == nil {
		err = x.judgeAnswer(out, result.Findings)
	}
	if err != nil {
		return nameTask(err, out, original)
	}
	if result.Body == nil {
		return nil
	}
	return out.setText(result.Body)
}

// isCard is true of an extended card, which is the agent's description of itself and has a check of its own.
func (s *answerScreen) isCard(out *output) bool {
	if s.operation != a2a.ExtendedCard || out.failed() || out.kind != anAnswer {
		return false
	}
	answer, err := protocol.DecodeAnswer(s.dialect, s.operation, out.body)
	return err == nil && answer.Error == nil
}

// judgeAnswer asks the newest policy, since an open call keeps none alive.
func (x *Exchange) judgeAnswer(out *output, findings []content.Finding) error {
	screen := out.screen
	if screen.input == nil || out.kind == anEvent && out.body == nil {
		return nil
	}
	latest := x.latest()
	if latest == nil || latest.policy == nil {
		return refusal.Caused(refusal.PolicyError, errors.New("no policy is left to judge the answer"))
	}
	if screen.stream != nil { // which finds a value at the end of an event only with the next
		alone, _ := screen.rules.Answer(screen.operation, out.body, nil)
		findings = append(slices.DeleteFunc(slices.Clone(findings), func(finding content.Finding) bool {
			return slices.ContainsFunc(alone.Findings, func(own content.Finding) bool { return own.Detector == finding.Detector })
		}), alone.Findings...)
	}
	screen.input.Request.Reserve = x.Borrow
	reasons, err := latest.policy.DenyAnswer(x.ctx, screen.input, policy.Output{
		Kind: out.kind.String(), Dialect: screen.dialect, Operation: screen.operation, Status: out.status, Body: out.body, Findings: findings,
	})
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		return refused
	}
	if err != nil {
		return refusal.Caused(refusal.PolicyError, err)
	}
	if reasons == "" {
		return nil
	}
	return x.blockContent(fromAgent, compiler.CustomRule, "Policy objects: "+redactReasons(latest.policy.Redaction(), reasons), nil)
}

// nameTask tells a caller whose answer is withheld which task is now its own.
func nameTask(err error, out *output, answer []byte) error {
	refused, ok := errors.AsType[*refusal.Error](err)
	if !ok || refused.Reason != refusal.ContentBlocked || out.call == nil || !out.call.parsed.Operation.SendsMessage() {
		return err
	}
	if subject, _ := out.call.parsed.SubjectOf(answer); subject.TaskID != "" && !out.failed() {
		refused.Hint += ". The task " + subject.TaskID + " is still yours"
	}
	return refused
}

// sendReleases gives the caller text that was held back, as events of its own.
func (c *call) sendReleases(releases []content.Release) error {
	for _, release := range releases {
		answer := protocol.Answer{Event: eventOf(release)}
		_, doc, err := answer.Encode(c.answers.dialect, a2a.Stream, c.parsed.ID)
		if err != nil {
			return err
		}
		if err := c.queueEvent(protocol.EventOf(doc)); err != nil {
			return err
		}
	}
	return nil
}

func eventOf(release content.Release) *protocol.Event {
	parts := []protocol.Part{{Kind: protocol.TextPart, Text: release.Text}}
	if !release.IsStatus {
		return &protocol.Event{ArtifactUpdate: &protocol.ArtifactUpdate{
			TaskID: release.TaskID, ContextID: release.ContextID, Append: true, Artifact: protocol.Artifact{ID: release.ArtifactID, Parts: parts},
		}}
	}
	message := &protocol.Message{ID: rand.Text(), TaskID: release.TaskID, ContextID: release.ContextID, Role: protocol.RoleAgent, Parts: parts}
	return &protocol.Event{StatusUpdate: &protocol.StatusUpdate{
		TaskID: release.TaskID, ContextID: release.ContextID, Status: protocol.Status{State: "working", Message: message},
	}}
}

// holdTails reserves the memory of the text that a stream holds back, unless that is part of what every stream takes.
func (c *call) holdTails() error {
	if c.answers == nil || c.answers.stream == nil || c.answers.stream.Size() <= smallDocument {
		return nil
	}
	return c.Reserve(int64(c.answers.stream.Size()))
}

// endScreening is for a stream that has ended with err, or nil. Whatever is still held back counts as found.
func (c *call) endScreening(err error) error {
	if c.answers == nil || c.answers.stream == nil {
		return err
	}
	if refused, ok := errors.AsType[*refusal.Error](err); ok && (refused.Reason == refusal.CallerLeft || refused.Reason == refusal.ContentBlocked) {
		return err
	}
	result, releases := c.answers.stream.Break()
	ended := c.applyFindings(fromAgent, &result, nil)
	if ended == nil {
		ended = c.sendReleases(releases)
	} else {
		refusal.From(ended).Hint += ". The agent's stream ended before its task, in what may be the start of a value"
	}
	if err != nil { // the cause matters more to the caller, and nothing has been shown
		return err
	}
	return ended
}
