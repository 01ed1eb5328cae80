// Package diff judges recorded calls again under another policy.
//
// A call is judged by its recorded facts, at its recorded time. Where the outcome turns on
// a fact that records lack, the answer is unknown and never a guess. Memory does not grow
// with the length of the log.
package diff

import (
	"bytes"
	"context"
	"io"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/auditlog"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/detect"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

// byFailure is what decides a call whose evaluation fails.
const byFailure = "policy_error"

// Diff compares audit logs with a policy. It is not safe for concurrent use.
type Diff struct {
	engine     *policy.Engine
	agents     []config.Agent
	normalizer *normalizer
	judges     map[auditlog.Gaps]*judge
	tally      tally
	unjudged   []string // what can deny for content, which records do not hold
	masks      []string // what may stand for a value in a recorded body
}

// New prepares to judge calls to agents. With no agents, every name is a public agent.
func New(engine *policy.Engine, agents []config.Agent) (*Diff, error) {
	normalizer, err := newNormalizer(engine.Rules(), agents)
	d := &Diff{engine: engine, agents: agents, normalizer: normalizer, judges: map[auditlog.Gaps]*judge{}, masks: []string{"[redacted]"}}
	for _, name := range append(detect.BuiltIn(), content.Unreadable) {
		d.masks = append(d.masks, "["+name+"]")
	}
	for _, detector := range engine.Detectors() {
		d.masks = append(d.masks, "["+detector.Name+"]")
	}
	for _, rule := range engine.ContentRules() {
		if rule.Withholds() {
			d.unjudged = append(d.unjudged, rule.Name)
		}
	}
	if engine.JudgesAnswers() {
		d.unjudged = append(d.unjudged, compiler.CustomRule)
	}
	return d, err
}

// Read judges the records of a log, which may be gzipped.
func (d *Diff) Read(ctx context.Context, log io.Reader) error {
	return auditlog.EachLine(log, func(line []byte) error {
		if err := ctx.Err(); err != nil || len(bytes.TrimSpace(line)) == 0 {
			return err
		}
		r, isRecord := auditlog.Parse(line)
		if !isRecord {
			d.tally.Skipped++
			return nil
		}
		d.tally.Total++
		wasAllowed, open := r.Outcome()
		if !open {
			return nil
		}
		now, err := d.judge(ctx, r)
		if change, cause := d.compare(r, wasAllowed, now); change != "" {
			d.tally.add(change, cause, r)
		}
		return err
	})
}

// compare returns "" for a call that would fare as it did.
func (d *Diff) compare(r *auditlog.Record, wasAllowed bool, now verdict) (Change, verdict) {
	blocked, waited, gate := r.BlockReason == refusal.ContentBlocked, r.Waited(), verdict{decidedBy: policy.ByRule, rule: now.gate}
	switch {
	case blocked && (now.allowed == policy.No || r.Rule == "" && len(d.unjudged) > 0 || slices.Contains(d.unjudged, r.Rule)):
		return "", now
	case now.allowed == policy.Unknown:
		return Unknown, now
	case now.allowed == policy.No && wasAllowed:
		return NewlyDenied, now
	case now.allowed == policy.No:
		return "", now
	case blocked && len(d.unjudged) > 0: // the rule that blocked it is gone, and another may
		return Unknown, verdict{decidedBy: policy.ByContent}
	case now.waits == policy.Yes && (blocked || !wasAllowed || waited == policy.No):
		return NewlyWaiting, gate
	case blocked || !wasAllowed:
		return NewlyAllowed, now
	case now.waits == policy.Unknown && waited != policy.Unknown:
		return Unknown, gate
	case now.waits == policy.No && waited == policy.Yes:
		return NoLongerWaiting, verdict{}
	default:
		return "", now
	}
}

func (d *Diff) judge(ctx context.Context, r *auditlog.Record) (verdict, error) {
	agent, configured := policy.FindAgent(d.agents, r.Agent)
	if slices.ContainsFunc(d.masks, func(mask string) bool { return strings.Contains(r.Body, mask) }) {
		r.Body = "" // it is not what the caller sent
	}
	in, lost, complete := r.Input(agent)
	if !complete {
		return verdict{allowed: policy.Unknown, decidedBy: ByIncompleteRecord}, nil
	}
	in.MayCall = policy.MayCall(d.agents, r.Chain, r.Agent)
	if d.judges[lost] == nil {
		j, err := newJudge(ctx, d.engine, lost)
		if err != nil {
			return verdict{}, err
		}
		d.judges[lost] = j
	}
	now, err := d.judges[lost].decide(ctx, in, d.normalizer.fold(in))
	if err != nil && ctx.Err() == nil && !lost.Options { // its body has failed the evaluation, which denies it in traffic too
		return verdict{allowed: policy.No, decidedBy: byFailure}, nil
	}
	// An agent that is not in the file may be in the registry. It was judged as public, the best that it can be.
	if !configured && now.allowed == policy.Yes {
		now = verdict{allowed: policy.Unknown, decidedBy: ByMissingAgent}
	}
	return now, err
}

// Report sums up all that was read.
func (d *Diff) Report() *Report {
	report := d.tally.report()
	report.Unjudged = d.unjudged
	return report
}
