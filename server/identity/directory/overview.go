package directory

import (
	"context"
	"time"
)

const activityLife = 90 * 24 * time.Hour

// Stats counts what the directory holds.
type Stats struct {
	Users         int `json:"total_users"`
	ActiveUsers   int `json:"active_users"`
	InactiveUsers int `json:"inactive_users"`
	Workspaces    int `json:"total_workspaces"`
	Groups        int `json:"total_groups"`
	Resources     int `json:"total_resources"`
}

// Stats counts now.
func (d *Directory) Stats(ctx context.Context) (Stats, error) {
	return one[Stats](ctx, d.read, nil, `SELECT (SELECT COUNT(*) FROM users), (SELECT COUNT(*) FROM users WHERE active = 1),
		(SELECT COUNT(*) FROM users WHERE active = 0), (SELECT COUNT(*) FROM workspaces),
		(SELECT COUNT(*) FROM circles WHERE kind = 'group'), (SELECT COUNT(*) FROM resources)`)
}

// Activity is a change that an admin made. The audit log has more, and keeps it.
type Activity struct {
	ID        ID     `json:"id"`
	Operation string `json:"action"`
	Actor     Email  `json:"actor_email"`
	Target    string `json:"target_id"`
	Created   Time   `json:"created_at"`
}

// NoteActivity adds a change, and clears away old ones.
func (d *Directory) NoteActivity(ctx context.Context, operation string, actor Email, target string) error {
	return d.write(ctx, func(w writer) error {
		if err := w.exec(nil, `DELETE FROM admin_activity WHERE created < $1`, time.Now().Add(-activityLife).UnixMilli()); err != nil {
			return err
		}
		return w.exec(nil, `INSERT INTO admin_activity (id, operation, actor_email, target_id, created) VALUES ($1, $2, $3, $4, $5)`,
			NewID(), operation, actor, target, now())
	})
}

// Activities lists the changes, newest first.
func (d *Directory) Activities(ctx context.Context, paging Paging) (Page[Activity], error) {
	return page[Activity](ctx, d, paging, "id, operation, actor_email, target_id, created", "admin_activity", "created DESC, id")
}
