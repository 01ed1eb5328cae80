package manage

import (
	"context"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/refusal"
)

// The most users that are shown of every quota, and of one that is named.
const (
	fewQuotaUsers  = 10
	manyQuotaUsers = 1000
)

// QuotaQuery may name the one quota, and the one user, to show.
type QuotaQuery struct {
	Name string `json:"name,omitempty"`
	User string `json:"user,omitempty"`
}

// QuotaList is the use of the quotas in their present periods.
type QuotaList struct {
	Quotas []quota.Use `json:"quotas"`
}

// ListQuotas reads the counts that all replicas share.
func (m *Manager) ListQuotas(ctx context.Context, query QuotaQuery) (QuotaList, error) {
	list, configured, users := QuotaList{Quotas: []quota.Use{}}, m.State().Config.Security.Quotas, fewQuotaUsers
	if query.Name != "" {
		users = manyQuotaUsers
	}
	var others []string
	for i := range configured {
		if query.Name != "" && query.Name != configured[i].Name {
			others = append(others, configured[i].Name)
			continue
		}
		use, err := m.Controls.Quotas.Use(ctx, &configured[i], users, strings.TrimSpace(query.User), time.Now())
		if err != nil {
			return list, refusal.OfStorage(err)
		}
		for i := range use.Users {
			use.Users[i].User = cut(use.Users[i].User, shortText)
		}
		list.Quotas = append(list.Quotas, use)
	}
	if query.Name != "" && len(list.Quotas) == 0 {
		return list, refusal.Hinted(refusal.NotFound, "security.quotas has none named %q%s", cut(query.Name, shortText), yamldoc.Suggest(query.Name, others))
	}
	return list, nil
}
