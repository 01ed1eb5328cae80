package server

import (
	"context"
	"io"

	"github.com/sentinel/sentinel/server/internal/auditlog"
)

// EachAuditLine visits the lines of a log, which may be gzipped or in UTF-16.
func EachAuditLine(ctx context.Context, log io.Reader, visit func(line []byte) error) error {
	return auditlog.EachLine(log, func(line []byte) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return visit(line)
	})
}
