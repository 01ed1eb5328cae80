// Package directory stores people, workspaces, apps, sessions and shared resources.
//
// A value has its type only once it is valid. Service keys and login codes are
// stored as digests. A workspace never loses its last owner, a code is spent once,
// and a refresh token is rotated once, however many replicas are asked at a time.
// The package checks no permission. Its errors are refusals.
package directory

import (
	"context"
	"database/sql"
	"reflect"
	"strconv"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store"
)

const writeTimeout = 10 * time.Second

// Directory is the identity tables of a database.
type Directory struct{ db *store.DB }

// New returns the directory in db.
func New(db *store.DB) *Directory { return &Directory{db} }

// source runs a query, inside a transaction or not.
type source func(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error

func (d *Directory) read(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
	return d.db.Each(ctx, scan, query, args...)
}

// writer is a transaction.
type writer struct {
	ctx context.Context
	tx  *sql.Tx
}

func (d *Directory) write(ctx context.Context, change func(writer) error) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return refusal.OfStorage(d.db.Write(ctx, func(tx *sql.Tx) error { return change(writer{ctx, tx}) }))
}

func (w writer) read(_ context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
	return store.EachIn(w.ctx, w.tx, scan, query, args...)
}

// exec runs a statement, and returns ifNone if it changes no row.
func (w writer) exec(ifNone error, query string, args ...any) error {
	result, err := w.tx.ExecContext(w.ctx, query, args...)
	if err != nil {
		return err
	}
	if changed, err := result.RowsAffected(); err != nil || changed > 0 {
		return err
	}
	return ifNone
}

// atMost fails if the count that query makes is above most.
func (w writer) atMost(most int, what, query string, args ...any) error {
	count, err := one[int](w.ctx, w.read, nil, query, args...)
	if err == nil && count > most {
		return conflict("Remove some first: there may be %d %s", most, what)
	}
	return err
}

func (d *Directory) exec(ctx context.Context, ifNone error, query string, args ...any) error {
	return d.write(ctx, func(w writer) error { return w.exec(ifNone, query, args...) })
}

// list reads each row into a T: its first fields in order, or itself if it is no struct.
func list[T any](ctx context.Context, from source, query string, args ...any) ([]T, error) {
	found := []T{}
	err := from(ctx, func(rows *sql.Rows) error {
		var next T
		columns, err := rows.Columns()
		if err == nil {
			err = rows.Scan(fieldsOf(reflect.ValueOf(&next).Elem())[:len(columns)]...)
		}
		found = append(found, next)
		return err
	}, query, args...)
	return found, refusal.OfStorage(err)
}

func fieldsOf(v reflect.Value) (pointers []any) {
	if v.Kind() != reflect.Struct {
		return []any{v.Addr().Interface()}
	}
	for _, field := range v.Fields() {
		pointers = append(pointers, fieldsOf(field)...)
	}
	return pointers
}

// one is list for a single row. Without one it returns the zero T, and ifNone.
func one[T any](ctx context.Context, from source, ifNone error, query string, args ...any) (first T, _ error) {
	found, err := list[T](ctx, from, query, args...)
	switch {
	case err != nil:
		return first, err
	case len(found) == 0:
		return first, ifNone
	default:
		return found[0], nil
	}
}

// Paging asks for a page, counted from 1.
type Paging struct{ Page, Size int }

// Page is a part of a list.
type Page[T any] struct {
	Items []T `json:"items"`
	Total int `json:"total"`
	Page  int `json:"page"`
	Size  int `json:"page_size"`
}

func page[T any](ctx context.Context, d *Directory, paging Paging, columns, from, order string, args ...any) (Page[T], error) {
	total, err := one[int](ctx, d.read, nil, "SELECT COUNT(*) FROM "+from, args...)
	if err != nil {
		return Page[T]{}, err
	}
	items, err := list[T](ctx, d.read, "SELECT "+columns+" FROM "+from+" ORDER BY "+order+
		" LIMIT "+strconv.Itoa(paging.Size)+" OFFSET "+strconv.Itoa((paging.Page-1)*paging.Size), args...)
	return Page[T]{items, total, paging.Page, paging.Size}, err
}

func missing(what string) error { return refusal.Hinted(refusal.NotFound, "There is no such %s", what) }

func conflict(format string, args ...any) error {
	return refusal.Hinted(refusal.Conflict, format, args...)
}

func invalid(hint string) error { return refusal.Hinted(refusal.InvalidRequest, "%s", hint) }
