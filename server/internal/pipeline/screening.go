package pipeline

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/checker"
	"github.com/sentinel/sentinel/server/internal/jsonscan"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// The directions in which content goes.
const (
	toAgent   = "request"
	fromAgent = "answer"
)

// maxRecordedFindings is far more than the rules, detectors and places of one call usually make.
const maxRecordedFindings = 64

// screenCost is what it takes to screen doc for a moment: its text decoded and masked, and the new document.
func screenCost(doc []byte) int64 {
	const copies, bytesPerText = 4, 128
	if len(doc) <= smallDocument {
		return int64(len(doc)) * 8
	}
	return int64(len(doc))*copies + jsonscan.Measure(doc).Values*bytesPerText + min(int64(len(doc))/2, content.MaxMasks)*bytesPerText
}

// askCheckers returns the function that asks the outside checkers. One with on_error: allow finds nothing when it fails.
func (x *Exchange) askCheckers(checkers *checker.Set, direction, method string) content.Ask {
	return func(name string, texts []string) (found []int, err error) {
		if texts == nil {
			err = fmt.Errorf("checker %s: the content has too many texts to send", name)
		} else {
			found, err = checkers.Ask(x.ctx, name, checker.Question{
				Direction: direction, Agent: x.Record.Agent, Method: method, Texts: texts, Traceparent: x.Record.Traceparent(),
			})
		}
		if err == nil {
			return found, nil
		}
		if x.Record.Cause = err; checkers.AllowsOnError(name) {
			err = nil
		}
		return nil, err
	}
}

// applyFindings records what the rules found, and returns the refusal if the content must not pass.
func (x *Exchange) applyFindings(direction string, result *content.Result, err error) error {
	for _, hit := range result.Hits {
		x.noteFinding(direction, hit)
	}
	failed, checkerFailed := errors.AsType[*content.CheckerError](err)
	switch hit := result.Denial; {
	case hit != nil:
		return x.blockContent(direction, hit.Rule, whyDenied(hit), nil)
	case checkerFailed:
		why := fmt.Sprintf("The rule '%s' needs the checker %s, which gave no verdict", failed.Rule, failed.Checker)
		return x.blockContent(direction, failed.Rule, why, err)
	case errors.Is(err, content.ErrTooManyMasks):
		return x.blockContent(direction, "", fmt.Sprintf("Content rules found more than %d values to mask", content.MaxMasks), nil)
	default:
		return err
	}
}

func whyDenied(hit *content.Hit) string {
	return fmt.Sprintf("The rule '%s' found %s in %s", hit.Rule, hit.Detector, hit.Place)
}

func (x *Exchange) blockContent(direction, rule, why string, cause error) error {
	x.Record.Rule, x.Record.Reason, x.Record.Policy.DecidedBy = rule, why, policy.ByContent
	refused := refusal.Hinted(refusal.ContentBlocked, "%s. The agent has not seen the call", why)
	if direction == fromAgent {
		refused = refusal.Hinted(refusal.ContentBlocked, "%s, so the agent's answer is withheld", why)
	}
	refused.Cause = cause
	return refused
}

func (x *Exchange) noteFinding(direction string, hit content.Hit) {
	noted := telemetry.Finding{
		Direction: direction, Detector: hit.Detector, Place: hit.Place, Rule: hit.Rule, Action: string(hit.Action), Shadow: hit.Shadow,
	}
	at := slices.IndexFunc(x.Record.Findings, func(earlier telemetry.Finding) bool {
		earlier.Count = 0
		return earlier == noted
	})
	if at >= 0 {
		x.Record.Findings[at].Count += hit.Count
	} else if noted.Count = hit.Count; len(x.Record.Findings) < maxRecordedFindings {
		x.Record.Findings = append(x.Record.Findings, noted)
	}
}

// redactCause masks what the cause of an error may quote. Both may be nil.
func redactCause(redaction *content.Rules, err error) error {
	if redaction == nil || err == nil {
		return err
	}
	refused := *refusal.From(err)
	if refused.Cause == nil {
		return err
	}
	text := string(redaction.Redact([]byte(refused.Cause.Error())))
	if text == refused.Cause.Error() {
		return err
	}
	refused.Cause = errors.New(text)
	return &refused
}

// redactReasons masks what Rego's reasons quote. Of reasons that were cut short it drops the last word, which may be most of a value.
func redactReasons(redaction *content.Rules, reasons string) string {
	if whole, wasCut := strings.CutSuffix(reasons, safetext.CutMark); wasCut && redaction != nil {
		reasons = strings.TrimRight(whole[:strings.LastIndexByte(whole, ' ')+1], "0123456789- ") + safetext.CutMark
	}
	return string(redaction.Redact([]byte(reasons)))
}
