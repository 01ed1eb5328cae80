package ledger

import (
	"context"
	"time"
)

const (
	jobLife        = 24 * time.Hour
	maxJobsOfAgent = 1000
)

// Job is a task that an execution started, and that its agent may poll.
type Job struct {
	ID      string `json:"id"`
	AgentID string `json:"agent_id"`
	Target  Target `json:"target"`
	TaskID  string `json:"task_id"`
	// Token is the digest of the JWT that started it, which may poll it too.
	Token string `json:"token"`
}

// StartJob gives a job its id and stores it, in the place of its agent's oldest if that has too many.
func (l *Ledger) StartJob(ctx context.Context, job *Job) error {
	job.ID = newID("job_")
	return l.Change(ctx, job.AgentID, func(tx *Tx) error {
		err := tx.exec(`DELETE FROM capability_jobs WHERE agent_id = $1 AND id NOT IN
			(SELECT id FROM capability_jobs WHERE agent_id = $1 ORDER BY due DESC LIMIT $2)`, job.AgentID, maxJobsOfAgent-1)
		if err != nil {
			return err
		}
		return tx.exec(`INSERT INTO capability_jobs (id, agent_id, due, document) VALUES ($1, $2, $3, $4)`,
			job.ID, job.AgentID, tx.now.Add(jobLife).UnixMilli(), encode(job))
	})
}

// Job returns the job with an id, or nil.
func (l *Ledger) Job(ctx context.Context, id string) (*Job, error) {
	return first(documents(ctx, l.db.Each, func(*Job, int64) {}, `SELECT document, due FROM capability_jobs WHERE id = $1`, plainID(id)))
}
