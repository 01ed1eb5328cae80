package quota

import (
	"context"
	"database/sql"
	"time"

	"github.com/sentinel/sentinel/compiler"
)

// Use is how much of a quota has gone in its present period.
type Use struct {
	Name   string `json:"name"`
	Count  string `json:"count"`
	Period string `json:"period"`
	// Each is "user" if the limit holds for each of them.
	Each   string    `json:"each,omitempty"`
	Limit  int64     `json:"limit"`
	Resets time.Time `json:"resets"`
	// Used is the sum for all who match.
	Used int64 `json:"used"`
	// Users are those who have used most, and UserCount is how many have used any.
	Users     []UserUse `json:"users,omitempty"`
	UserCount int64     `json:"user_count,omitempty"`
}

// UserUse is one user's part of a Use.
type UserUse struct {
	User string `json:"user"`
	Used int64  `json:"used"`
}

// Highest is the count that is nearest to the limit: the sum, or that of the busiest user.
func (u Use) Highest() int64 {
	switch {
	case u.Each == "":
		return u.Used
	case len(u.Users) == 0:
		return 0
	default:
		return u.Users[0].Used
	}
}

// NearLimit is the count from which a quota is nearly used up.
func (u Use) NearLimit() float64 { return 0.9 * float64(u.Limit) }

// Use reads a quota's count, with at most so many users. If only is set, it names the one user to show.
func (s *Store) Use(ctx context.Context, quota *compiler.Quota, users int, only string, now time.Time) (Use, error) {
	counter := counterOf(quota, now)
	use := Use{Name: quota.Name, Count: quota.Count, Period: quota.Period, Limit: quota.Limit, Resets: counter.ends}
	err := s.db.Each(ctx, func(rows *sql.Rows) error { return rows.Scan(&use.Used, &use.UserCount) },
		`SELECT used, accounts FROM quota_use WHERE id = $1`, digest(counter.id, ""))
	if err != nil || !quota.EachUser {
		use.UserCount = 0
		return use, err
	}
	use.Each = "user"
	if only != "" {
		only = storable(only)
	}
	err = s.db.Each(ctx, func(rows *sql.Rows) error {
		var user UserUse
		err := rows.Scan(&user.User, &user.Used)
		use.Users = append(use.Users, user)
		return err
	}, `SELECT account, used FROM quota_use WHERE counter = $1 AND account <> '' AND ($2 = '' OR account = $2) ORDER BY used DESC, id LIMIT $3`,
		counter.id, only, users)
	return use, err
}
