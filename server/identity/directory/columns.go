package directory

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"time"
)

// Time is Unix milliseconds in the database, and RFC 3339 in JSON.
type Time int64

func now() Time { return Time(time.Now().UnixMilli()) }

func (t Time) String() string { return time.UnixMilli(int64(t)).UTC().Format(time.RFC3339) }

// MarshalText writes the time in UTC.
func (t Time) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// List is a column that holds several values.
type List[T ~string] []T

// Scan reads the column.
func (l *List[T]) Scan(column any) error { return json.Unmarshal(fmt.Appendf(nil, "%s", column), l) }

// Value writes the column.
func (l List[T]) Value() (driver.Value, error) {
	encoded, err := json.Marshal(append([]T{}, l...))
	return string(encoded), err
}

// switchOf is a switch as it is stored, or NULL for one that was not given.
func switchOf(on *bool) any {
	if on == nil {
		return nil
	}
	if *on {
		return 1
	}
	return 0
}
