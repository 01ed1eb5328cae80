package store

import (
	"strconv"
	"strings"

	"github.com/pressly/goose/v3"
)

// Placeholders is ($1,$2),($3,$4) for two rows of two columns, in a statement that has no others.
// SQLite gets ? for each, because it searches all the numbered ones to place the next.
func (db *DB) Placeholders(rows, columns int) string {
	var text strings.Builder
	for i := range rows * columns {
		switch {
		case i == 0:
			text.WriteString("(")
		case i%columns == 0:
			text.WriteString("),(")
		default:
			text.WriteString(",")
		}
		if db.dialect == goose.DialectSQLite3 {
			text.WriteString("?")
		} else {
			text.WriteString("$" + strconv.Itoa(i+1))
		}
	}
	return text.String() + ")"
}
