package identity

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/refusal"
)

// upload reads a CSV file, which is the body or its form field "file".
func (c *call) upload() ([]directory.Enrolment, error) {
	const formOverhead = 16 << 10
	file, err := c.Body(directory.MaxRosterSize + formOverhead)
	if media, params, _ := mime.ParseMediaType(c.R.Header.Get("Content-Type")); err == nil && media == "multipart/form-data" {
		file, err = formFile(multipart.NewReader(bytes.NewReader(file), params["boundary"]))
	}
	if len(file) > directory.MaxRosterSize || err != nil && refusal.From(err).Reason == refusal.BodyTooLarge {
		err = refusal.Hinted(refusal.BodyTooLarge, "Split the file: it may have 5 MB")
	}
	if err != nil {
		return nil, err
	}
	return directory.ReadRoster(file)
}

func formFile(form *multipart.Reader) ([]byte, error) {
	for {
		part, err := form.NextPart()
		if err == nil && part.FormName() != "file" {
			continue
		}
		if err == nil {
			if file, err := io.ReadAll(part); err == nil {
				return file, nil
			}
		}
		return nil, unprocessable("body/file", "it is required")
	}
}

func (s *Service) previewImport(c *call) (any, error) {
	rows, err := c.upload()
	if err == nil {
		_, err = s.dir.FindWorkspaces(c.ctx, rows)
	}
	wrong := 0
	for _, row := range rows {
		if row.Error != nil {
			wrong++
		}
	}
	return map[string]any{"rows": rows, "valid_count": len(rows) - wrong, "error_count": wrong}, err
}

func (s *Service) runImport(c *call) (any, error) {
	rows, err := c.upload()
	if err != nil {
		return nil, err
	}
	imported, err := s.dir.Enrol(c.ctx, rows)
	c.Record.Reason = fmt.Sprintf("%d users made, %d memberships added", imported.UsersCreated, imported.MembershipsAdded)
	return imported, err
}

func (s *Service) exportUsers(c *call) (any, error) {
	users, err := s.dir.Users(c.ctx, "", everything())
	return nil, download(c, err, "users", "id,email,name,is_active,is_admin,workspace_count,created_at", users.Items, func(u directory.ListedUser) []any {
		return []any{u.ID, u.Email, u.Name, u.Active, u.Admin, u.Workspaces, u.Created}
	})
}

func (s *Service) exportWorkspaces(c *call) (any, error) {
	all, err := s.dir.Workspaces(c.ctx, "", everything())
	return nil, download(c, err, "workspaces", "id,slug,name,member_count,created_at", all.Items, func(w directory.Workspace) []any {
		return []any{w.ID, w.Slug, w.Name, w.Members, w.Created}
	})
}

// download answers with items as a CSV file, unless reading them has failed.
func download[T any](c *call, failed error, name, header string, items []T, cells func(T) []any) error {
	if failed != nil {
		return failed
	}
	file := bytes.NewBufferString(header + "\n")
	writer := csv.NewWriter(file)
	for _, item := range items {
		var row []string
		for _, cell := range cells(item) {
			text := fmt.Sprint(cell)
			if strings.IndexAny(text, "=+-@") == 0 { // a spreadsheet would run it as a formula
				text = "'" + text
			}
			row = append(row, text)
		}
		_ = writer.Write(row) // to memory
	}
	writer.Flush()
	c.W.Header().Set("Content-Disposition", `attachment; filename="`+name+`.csv"`)
	c.Answer(http.StatusOK, "text/csv; charset=utf-8", file.Bytes())
	return nil
}
