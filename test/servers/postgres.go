package servers

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// PostgresVariable holds the URL of a PostgreSQL that tests are to use instead of SQLite. Withpostgres sets it.
const PostgresVariable = "SENTINEL_TEST_POSTGRES"

// StartPostgres starts an empty PostgreSQL. Like most in production, it does not sort text by its bytes.
func StartPostgres() (*Server, error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		return nil, errors.New("install Debian's postgresql package")
	}
	bin := filepath.Dir(found[len(found)-1])
	s, err := newServer("ready to accept connections", syscall.SIGQUIT)
	if err != nil {
		return nil, err
	}
	asOwner, err := s.leaveRoot()
	if err == nil {
		err = os.WriteFile(filepath.Join(s.dir, "password"), []byte(Password), 0o644) // the folder is private
	}
	if err != nil {
		return s.orClose(err)
	}
	initdb := slices.Concat(asOwner, []string{
		bin + "/initdb", "--pgdata=data", "--no-sync", "--username=sentinel", "--pwfile=password", "--auth=scram-sha-256",
		"--encoding=UTF8", "--locale=C", "--locale-provider=icu", "--icu-locale=en-u-ka-shifted",
	})
	if out, err := s.prepare(initdb).CombinedOutput(); err != nil {
		return s.orClose(fmt.Errorf("initdb: %w\n%s", err, out))
	}
	s.URL = "postgres://sentinel:" + Password + "@" + s.reserved.Address() + "/postgres?sslmode=disable"
	s.command = slices.Concat(asOwner, []string{
		bin + "/postgres", "-D", "data", "-h", "127.0.0.1", "-p", s.reserved.Port, "--unix_socket_directories=", "--fsync=off", "--max_connections=800",
	})
	return s.orClose(s.Start())
}

// leaveRoot returns what to put before a command, because PostgreSQL refuses to run as root.
func (s *Server) leaveRoot() ([]string, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		return nil, err
	}
	uid, _ := strconv.Atoi(account.Uid)
	return []string{"setpriv", "--reuid=" + account.Uid, "--regid=" + account.Gid, "--clear-groups"}, os.Chown(s.dir, uid, -1)
}

// NewSchema returns the URL of a new, empty schema in the PostgreSQL that PostgresVariable names, or "" without one.
func NewSchema(t testing.TB) string {
	t.Helper()
	url := os.Getenv(PostgresVariable)
	if url == "" {
		return ""
	}
	schema := "test_" + strings.ToLower(rand.Text())
	if _, err := Connect(t, url).Exec(t.Context(), "CREATE SCHEMA "+schema); err != nil {
		t.Fatal(err)
	}
	return url + "&search_path=" + schema
}

// Connect returns a connection that lasts as long as the test.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}
