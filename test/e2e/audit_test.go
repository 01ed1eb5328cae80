package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func awaitLine(t *testing.T, path string, resp *h.Response) (log string) {
	t.Helper()
	h.Eventually(t, "the line is in "+path, func() bool {
		content, _ := os.ReadFile(path)
		log = string(content)
		return strings.Contains(log, resp.TraceID)
	})
	return log
}

func TestTheAuditFileIsReopenedOnHangup(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "audit.log")
	g, _ := serveEcho(t, open+"logging: {audit: {output: '"+path+"'}}")
	before := g.Post(echo, h.Send("hi"))
	awaitLine(t, path, before)
	h.Must(t, os.Rename(path, path+".1"))

	h.Must(t, os.Mkdir(path, 0o700))
	g.Signal(syscall.SIGHUP)
	g.Await(`"level":"error","msg":"cannot reopen the audit log`)
	awaitLine(t, path+".1", g.Post(echo, h.Send("hi")))

	h.Must(t, os.Remove(path))
	h.WriteFile(t, g.Dir, "sentinel.yaml", "misspelt: true") // rotation must not depend on a reload
	g.Signal(syscall.SIGHUP)
	g.Await(`"msg":"audit_reopened"`)
	h.Equal(t, "lines in the new file", len(h.ParseRecords(awaitLine(t, path, g.Post(echo, h.Send("hi"))))), 1)
	h.Equal(t, "lines in the old file", len(h.ParseRecords(awaitLine(t, path+".1", before))), 2)
}

func TestAnUnwritableAuditFileIsReportedAndCounted(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "audit.pipe") // no write succeeds once its reader has gone
	h.Must(t, syscall.Mkfifo(path, 0o600))
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	h.Must(t, err)
	g, _ := serveEcho(t, open+scraped+"logging: {audit: {output: '"+path+"'}}")
	h.Must(t, reader.Close())
	for range 3 {
		g.Post(echo, h.Send("hi")).Want(t, 200)
	}
	g.Await(`"level":"error","msg":"cannot write the audit log: lines are being lost","error":"[^"]*broken pipe`)
	g.AwaitMetric(3, dropped, `output="audit"`)
	g.Stop()
	h.Contains(t, g.Stderr.String(), `"level":"error","msg":"the audit log is incomplete","lost_total":3`)
}

func TestAClosedStandardOutputIsReportedToo(t *testing.T) {
	t.Parallel()
	serve := h.Command(t.TempDir(), nil, "serve", "--port", "0", "--agent", h.NewAgent(t).URL)
	serve.Path, serve.Args = "/bin/sh", append([]string{"sh", "-c", `exec "$@" >&3`, "sh"}, serve.Args...)
	reader, writer, err := os.Pipe()
	h.Must(t, err)
	defer writer.Close()
	h.Must(t, reader.Close())
	serve.ExtraFiles = []*os.File{writer}
	g := h.AwaitGateway(h.Launch(t, serve))
	g.Post("/", "{")
	g.Await(`"msg":"cannot write the audit log`)
	g.Get("/healthz").Want(t, 200)
}
