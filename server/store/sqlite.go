package store

import (
	"database/sql"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver
)

const (
	sqliteFile    = "sentinel.db"
	sqliteReaders = 4
)

func openSQLite(path string, pragmas ...string) (*DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := createPrivate(path); err != nil {
		return nil, err
	}
	source := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: url.Values{
		"_pragma": append(pragmas, "busy_timeout(5000)", "journal_mode(WAL)", "foreign_keys(ON)"),
		"_txlock": {"immediate"},
	}.Encode()}
	writer, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, err
	}
	reader, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, errors.Join(err, writer.Close())
	}
	db := &DB{dialect: goose.DialectSQLite3, reader: newPool(reader, sqliteReaders), writer: newPool(writer, 1)}
	db.unordered = db.writer
	return db, nil
}

// createPrivate makes the file before SQLite does, which then gives its side files the same mode.
func createPrivate(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	// An existing file is not opened: closing it would drop this process's locks on it.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return os.Chmod(path, 0o600)
	}
	if err != nil {
		return err
	}
	return file.Close()
}
