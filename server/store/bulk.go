package store

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// ExecBulk runs a statement, whose %s stands for the rows, for values that follow each other row by row.
// It returns how many rows changed.
//
// PostgreSQL gets all rows at once, to save round trips. SQLite gets one at a time,
// because it is slow to compile a statement with many.
func (db *DB) ExecBulk(ctx context.Context, tx *sql.Tx, statement string, columns int, values []any) (total int64, _ error) {
	if !db.IsSQLite() {
		return changedBy(tx.ExecContext(ctx, fmt.Sprintf(statement, placeholders(len(values)/columns, columns)), values...))
	}
	ctx = context.WithoutCancel(ctx) // the driver would watch it anew for each row; the transaction ends on time anyway
	prepared, err := tx.PrepareContext(ctx, fmt.Sprintf(statement, placeholders(1, columns)))
	if err != nil {
		return 0, err
	}
	defer prepared.Close()
	for row := range slices.Chunk(values, columns) {
		changed, err := changedBy(prepared.ExecContext(ctx, row...))
		if err != nil {
			return 0, err
		}
		total += changed
	}
	return total, nil
}

// placeholders is ($1,$2),($3,$4) for two rows of two columns.
func placeholders(rows, columns int) string {
	text := make([]string, rows)
	for i := range rows * columns {
		text[i/columns] += ",$" + strconv.Itoa(i+1)
	}
	for i, row := range text {
		text[i] = "(" + row[1:] + ")"
	}
	return strings.Join(text, ",")
}

func changedBy(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
