package agentauth

import (
	"context"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/refusal"
)

func isUnderWay(outcome a2a.Outcome) bool {
	return outcome.TaskID != "" && (outcome.State == "submitted" || outcome.State == "working")
}

// answer gives the result of a send, or a job if its task is still under way.
func (s *Service) answer(c *call, e *execution) (any, error) {
	outcome := e.outcome()
	if !isUnderWay(outcome) {
		return map[string]any{"data": outcome.Result}, failureOf(outcome)
	}
	job := &ledger.Job{AgentID: e.by.agent.ID, Target: e.capability.Target, TaskID: outcome.TaskID, Token: ledger.Digest(e.by.token.compact)}
	if err := s.ledger.StartJob(context.WithoutCancel(c.ctx), job); err != nil {
		return nil, err
	}
	c.Answer(http.StatusAccepted, "application/json", encode(s.pending(c, job)))
	return nil, nil
}

func (s *Service) pending(c *call, job *ledger.Job) any {
	c.W.Header().Set("Retry-After", "2")
	return map[string]any{"status": "pending", "status_url": s.issuer + jobsPath + job.ID}
}

// poll also takes the very JWT that started the job, as often as it comes: the official client sends no other.
func (s *Service) poll(c *call) (any, error) {
	id := strings.TrimPrefix(c.R.URL.Path, jobsPath)
	by, err := s.verifyAgent(c.ctx, c.bearer(), s.issuer, s.issuer+executePath, s.issuer+c.R.URL.Path)
	if err != nil {
		return nil, err
	}
	job, err := s.ledger.Job(c.ctx, id)
	if err == nil {
		err = s.admitAgent(c, by, job == nil || job.Token != ledger.Digest(by.token.compact))
	}
	if err != nil {
		return nil, err
	}
	if job == nil || job.AgentID != by.agent.ID {
		return nil, ledger.Refuse(refusal.NotFound, "job_not_found", "This agent has no such job. A job is kept for a day")
	}
	e, err := s.prepare(c, by, job.Target.Capability, a2a.GetTask)
	if err != nil {
		return nil, err
	}
	if e.capability.Target != job.Target {
		return nil, refusal.Hinted(refusal.NotGranted, "The capability that started the job is no longer offered")
	}
	e.Request = e.dialect.GetTask(job.TaskID)
	if err := s.run(c, e); err != nil {
		return nil, err
	}
	outcome := e.outcome()
	switch failure := failureOf(outcome); {
	case isUnderWay(outcome):
		return s.pending(c, job), nil
	case failure != nil && e.Status >= http.StatusInternalServerError: // which says nothing of the task
		return nil, failure
	case failure != nil:
		body := errorBody(failure)
		body["code"] = body["error"]
		return map[string]any{"status": "failed", "error": body}, nil
	default:
		return map[string]any{"status": "completed", "result": outcome.Result}, nil
	}
}
