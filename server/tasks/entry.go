package tasks

import (
	"fmt"
	"strconv"
	"strings"
)

// entry is one commit in the journal. One without rows says that all before it are in the tables.
type entry struct {
	number int64
	rows   []row
}

// encodeRows writes a line for each: task or context, the id, the owner, a task's context, and the stamp.
func encodeRows(rows []row) string {
	text := make([]byte, 0, 100*len(rows))
	for _, r := range rows {
		kind := "task"
		if r.isContext {
			kind = "context"
		}
		for _, field := range []string{kind, r.id, r.owner, r.context} {
			text = append(append(text, field...), ',')
		}
		text = append(strconv.AppendInt(text, r.stamp, 10), '\n')
	}
	return string(text)
}

func decodeRows(text string) (rows []row, _ error) {
	for line := range strings.Lines(text) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), ",")
		stamp, err := strconv.ParseInt(fields[len(fields)-1], 10, 64)
		if err != nil || len(fields) != 5 || fields[0] != "task" && fields[0] != "context" {
			return nil, fmt.Errorf("line %d is damaged", len(rows)+1)
		}
		rows = append(rows, row{isContext: fields[0] == "context", id: fields[1], owner: fields[2], context: fields[3], stamp: stamp})
	}
	return rows, nil
}
