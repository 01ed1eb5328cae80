package console

import (
	"cmp"
	"slices"

	"github.com/sentinel/sentinel/server/internal/access"
	"github.com/sentinel/sentinel/server/refusal"
)

const callersInPage = 100

type accessPage struct {
	Agents []string
	// Report is nil if there is no agent, or if Problem says why not.
	Report  *access.Report
	Problem string
	Pages   pages
}

func (c *Console) showAccess(r *request) error {
	page := accessPage{Agents: c.agentNames()}
	if len(page.Agents) == 0 {
		return c.show(r, "Policy", "access", page)
	}
	report, err := c.manager.WhoCanReach(r.http.Context(), cmp.Or(r.Form.Get("agent"), page.Agents[0]), r.Unlocked)
	if err != nil {
		page.Problem = refusal.From(err).Entry().Hint
		return c.show(r, "Policy", "access", page)
	}
	report.Rows = slices.DeleteFunc(report.Rows, func(row access.Row) bool { return !r.searchFinds(row.Title()) })
	report.Rows, page.Pages = onePage(r, report.Rows, callersInPage)
	page.Report = report
	return c.show(r, "Policy", "access", page)
}
