package directory

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// importBatch rows share a transaction, so that other writers never wait long.
const importBatch = 100

// Enrolment is a person to put into a workspace, whether or not they have signed in.
type Enrolment struct {
	Line      int     `json:"line"`
	Email     Email   `json:"email"`
	Name      Name    `json:"name"`
	Workspace Slug    `json:"workspace_slug"`
	Role      Role    `json:"role"`
	Error     *string `json:"error"`
}

// FindWorkspaces gives an Error to each row whose workspace does not exist, and returns the ids of the others.
func (d *Directory) FindWorkspaces(ctx context.Context, rows []Enrolment) (map[Slug]ID, error) {
	all, err := list[Workspace](ctx, d.read, `SELECT id, slug FROM workspaces`)
	ids := make(map[Slug]ID, len(all))
	for _, workspace := range all {
		ids[workspace.Slug] = workspace.ID
	}
	for i := range rows {
		if rows[i].Error == nil && ids[rows[i].Workspace] == "" {
			rows[i].Error = new(fmt.Sprintf("there is no workspace %q", rows[i].Workspace))
		}
	}
	return ids, err
}

// Imported says what Enrol did.
type Imported struct {
	UsersCreated     int      `json:"users_created"`
	MembershipsAdded int      `json:"memberships_added"`
	Errors           []string `json:"errors"`
}

// Enrol carries out the rows that have no Error. A member keeps the role that they have, so it can be repeated.
func (d *Directory) Enrol(ctx context.Context, rows []Enrolment) (Imported, error) {
	done := Imported{Errors: []string{}}
	workspaces, err := d.FindWorkspaces(ctx, rows)
	if err != nil {
		return done, err
	}
	for batch := range slices.Chunk(rows, importBatch) {
		committed := done
		err := d.write(ctx, func(w writer) error {
			for _, row := range batch {
				if row.Error != nil {
					done.Errors = append(done.Errors, fmt.Sprintf("line %d: %s", row.Line, *row.Error))
				} else if err := w.enrol(row, workspaces[row.Workspace], &done); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return committed, err
		}
	}
	return done, nil
}

func (w writer) enrol(row Enrolment, workspace ID, done *Imported) error {
	user, made, err := w.provision(row.Email, row.Name)
	if err != nil {
		return err
	}
	if made {
		done.UsersCreated++
	}
	already := errors.New("a member already")
	switch err := w.join(already, workspace, user, row.Role); {
	case err == nil:
		done.MembershipsAdded++
	case !errors.Is(err, already):
		return err
	}
	return nil
}
