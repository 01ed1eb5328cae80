// Package diff judges recorded calls again under another policy.
//
// A call is judged by its recorded facts, at its recorded time. Where the outcome turns on
// a fact that records lack, the answer is unknown and never a guess. Memory does not grow
// with the length of the log.
package diff

import (
	"context"
	"io"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// byFailure is what decides a call whose evaluation fails.
const byFailure = "policy_error"

// Diff compares audit logs with a policy. It is not safe for concurrent use.
type Diff struct {
	engine     *policy.Engine
	agents     []config.Agent
	normalizer *normalizer
	judges     map[gaps]*judge
	tally      tally
}

// New prepares to judge calls to agents. With no agents, every name is a public agent.
func New(engine *policy.Engine, agents []config.Agent) (*Diff, error) {
	normalizer, err := newNormalizer(engine.Rules(), agents)
	return &Diff{engine: engine, agents: agents, normalizer: normalizer, judges: map[gaps]*judge{}}, err
}

// Read judges the records of a log, which may be gzipped.
func (d *Diff) Read(ctx context.Context, log io.Reader) error {
	return eachLine(log, func(line []byte) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		r, isRecord := parseRecord(line)
		if !isRecord {
			d.tally.Skipped++
			return nil
		}
		d.tally.Total++
		wasAllowed, open := r.outcome()
		if !open {
			return nil
		}
		now, err := d.judge(ctx, r)
		switch {
		case now.allowed == policy.Unknown:
			d.tally.add(Unknown, now, r)
		case now.allowed == policy.No && wasAllowed:
			d.tally.add(NewlyDenied, now, r)
		case now.allowed == policy.Yes && !wasAllowed:
			d.tally.add(NewlyAllowed, now, r)
		}
		return err
	})
}

func (d *Diff) judge(ctx context.Context, r *record) (verdict, error) {
	agent, configured := policy.FindAgent(d.agents, r.Agent)
	in, lost, complete := r.input(agent)
	if !complete {
		return verdict{allowed: policy.Unknown, decidedBy: ByIncompleteRecord}, nil
	}
	if d.judges[lost] == nil {
		j, err := newJudge(ctx, d.engine, lost)
		if err != nil {
			return verdict{}, err
		}
		d.judges[lost] = j
	}
	now, err := d.judges[lost].decide(ctx, in, d.normalizer.fold(in))
	if err != nil && ctx.Err() == nil && !lost.options { // its body has failed the evaluation, which denies it in traffic too
		return verdict{allowed: policy.No, decidedBy: byFailure}, nil
	}
	// An agent that is not in the file may be in the registry. It was judged as public, the best that it can be.
	if !configured && now.allowed == policy.Yes {
		now = verdict{allowed: policy.Unknown, decidedBy: ByMissingAgent}
	}
	return now, err
}

// Report sums up all that was read.
func (d *Diff) Report() *Report { return d.tally.report() }
