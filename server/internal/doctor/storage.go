package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/sentinel/sentinel/server/store"
)

// checkDatabase compares what is stored with the schema that this Sentinel knows.
func (e *examiner) checkDatabase(stored store.Inspection, err error, known int64) []Finding {
	cfg, s := e.Config.Storage, section{name: "storage"}
	check, key := "postgres", "storage.url"
	unusable := cure{key, "correct the host, the user, the password, the database or sslmode"}
	if cfg.URL == "" {
		check, key = "sqlite", "storage.dir"
		unusable = cure{key, "name a folder that this user can write, with no other program's sentinel.db in it"}
		err = cmp.Or(canWriteFile(store.SQLitePath(cfg), true), canWriteIn(cfg.Dir, true), err)
	}
	switch {
	case errors.Is(err, store.ErrOneConnection), cfg.URL != "" && err != nil && strings.Contains(err.Error(), "out of the URL"):
		s.fail(check, cure{key, "do as the message says"}, "%v", err)
	case stored.LacksRights, err != nil && strings.Contains(err.Error(), "permission denied for"):
		s.fail(check, cure{key, "name a user with SELECT, INSERT, UPDATE and DELETE on Sentinel's tables"}, "this user may not read and write all the tables")
	case err != nil:
		s.fail(check, unusable, "%v", err)
	case stored.Foreign:
		s.fail(check, cure{key, "name another database, or another schema with search_path"}, "another program keeps its migrations in goose_db_version here")
	case stored.Schema > known:
		s.fail(check, cure{key, "upgrade Sentinel, or name another database"}, "a newer Sentinel wrote it (schema %d, and this one knows %d)", stored.Schema, known)
	case stored.ReadOnly:
		s.fail(check, cure{key, "name the primary server, and a user who may write"}, "the database is read-only")
	case stored.Schema < known && stored.MayNotCreate:
		s.fail(check, cure{key, "name a user with CREATE on a schema in its search_path"}, "the tables must be made or changed, and this user may not")
	case stored.Schema == 0:
		s.ok(check, "there are no tables yet; the first start makes them")
	case stored.Schema < known:
		s.add(statusNote, check, cure{}, "the next start migrates schema %d to %d; accepted cards, registered agents and users were not read", stored.Schema, known)
	default:
		s.ok(check, "the schema is current")
	}
	if cfg.URL != "" && len(e.Config.Bundles) > 0 {
		if err := canWriteIn(cfg.Dir, true); err != nil {
			s.warn("folder", cure{"storage.dir", "name a folder that this user can write"}, "no copy of a bundle can be kept for a restart: %v", err)
		}
	}
	return s.findings
}

func (e *examiner) checkRedis(ctx context.Context) []Finding {
	s := section{name: "storage"}
	redis, err := store.OpenRedis(ctx, e.Config.Storage, true, e.log)
	if err != nil {
		// Here the server is required only so that its absence is told.
		why, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "storage.redis_url: "), "; this configuration does not start")
		const key = "storage.redis_url"
		s.fail("redis", cureOr(err, peerKeys{url: key, ca: "storage.redis_ca_file"}, cure{key, "name a server and a user that can run scripts and write"}), "%s", why)
	} else if redis != nil {
		s.ok("redis", "it runs scripts and takes writes")
		_ = redis.Close() // it has answered
	}
	return s.findings
}

// canWriteFile asks without writing. With makesFolders, those above the file need not exist.
func canWriteFile(path string, makesFolders bool) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return canWriteIn(filepath.Dir(path), makesFolders)
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a folder", path)
	default:
		return mayWrite(path)
	}
}

func canWriteIn(dir string, makesFolders bool) error {
	_, err := os.Stat(dir)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && makesFolders && parent != dir {
		return canWriteIn(parent, true)
	}
	if err != nil {
		return err
	}
	return mayWrite(dir)
}
