package tasks

import (
	"fmt"
	"testing"

	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func writeOne(t *testing.T, to tables, r row) row {
	t.Helper()
	rows := rowsByID{r.id: r}
	h.Must(t, to.write(t.Context(), rows))
	return rows[r.id]
}

func readOne(t *testing.T, from tables, isContext bool, id string) string {
	t.Helper()
	rows, err := from.read(t.Context(), isContext, []string{id, "absent"})
	h.Must(t, err)
	h.Equal(t, "rows that were never stored", rows["absent"], row{})
	return fmt.Sprintf("%s %d", rows[id].owner, rows[id].stamp)
}

func count(t *testing.T, db *store.DB, from string) (rows int) {
	t.Helper()
	h.Must(t, db.QueryRow(t.Context(), "SELECT COUNT(*) FROM "+from).Scan(&rows))
	return rows
}

func TestTheTablesKeepTheFirstOwnerAndMoveOnlyItsTime(t *testing.T) {
	stored := tables{storetest.Open(t)}
	for i, step := range []struct {
		row
		want string
	}{
		{row{id: "t", owner: "ann"}, "ann 0"},
		{row{id: "t", owner: "bob", stamp: 5}, "ann 0"},
		{row{id: "t", owner: "ann", stamp: 6}, "ann 6"},
		{row{id: "t", owner: "ann"}, "ann 6"},
		{row{id: "t", owner: "ann", stamp: 7}, "ann 6"},
		{row{id: "c", isContext: true, owner: "ann", stamp: 1}, "ann 1"},
		{row{id: "c", isContext: true, owner: "bob", stamp: 2}, "ann 1"},
		{row{id: "c", isContext: true, owner: "ann", stamp: 3}, "ann 3"},
	} {
		written := writeOne(t, stored, step.row)
		h.Equal(t, fmt.Sprintf("step %d, as written", i), fmt.Sprintf("%s %d", written.owner, written.stamp), step.want)
		h.Equal(t, fmt.Sprintf("step %d, as read", i), readOne(t, stored, step.isContext, step.id), step.want)
	}
}
