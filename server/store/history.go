package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pressly/goose/v3"

	"github.com/sentinel/sentinel/server/config"
)

const (
	historyFile = "history.db"
	// History's tables have this prefix, and the migrations that make them have this suffix.
	historyTablePrefix, historyMigrationSuffix = "history_", "_history.sql"
)

// OpenHistory opens where decisions are stored, such that no other query ever waits for it: a SQLite file of
// its own, or two connections of its own to the PostgreSQL that Open has migrated. A power cut may undo the file's last commits.
func OpenHistory(ctx context.Context, cfg config.Storage) (*DB, error) {
	if cfg.URL != "" {
		db, err := dialPostgres(cfg.URL, 1)
		if err == nil {
			db.unordered = db.writer
		}
		return db, err
	}
	path := filepath.Join(cfg.Dir, historyFile)
	db, err := openSQLite(path, "auto_vacuum(FULL)", "synchronous(NORMAL)", "journal_size_limit(8388608)")
	if err != nil {
		return nil, err
	}
	if err := migrate(ctx, db.dialect, db.writer.DB, goose.WithExcludeNames(otherMigrations())); err != nil {
		return nil, errors.Join(fmt.Errorf("prepare %s: %w", path, err), db.Close())
	}
	return db, nil
}

// otherMigrations names those that are not history's.
func otherMigrations() (names []string) {
	files, _ := fs.ReadDir(migrations, "migrations") // it is embedded
	for _, file := range files {
		names = append(names, file.Name())
	}
	return slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, historyMigrationSuffix) })
}
