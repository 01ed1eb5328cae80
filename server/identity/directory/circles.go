package directory

import (
	"context"
)

// Kind tells the two uses of a circle apart.
type Kind string

// A group is shared with, and is a team. A role holds actions.
const (
	GroupKind Kind = "group"
	RoleKind  Kind = "role"
)

// maxCircles of each kind keeps the groups of a token within one header.
const maxCircles = 500

// Circle is some of a workspace's members.
type Circle struct {
	ID          ID           `json:"id"`
	WorkspaceID ID           `json:"workspace_id"`
	Name        Name         `json:"name"`
	Description *Description `json:"description"`
	CreatedBy   *ID          `json:"created_by"`
	Created     Time         `json:"created_at"`
}

const selectCircles = `SELECT id, workspace_id, name, description, created_by, created FROM circles WHERE kind = $1 `

func nameTaken(kind Kind) error {
	return conflict("Choose another name: a %s has this one already", kind)
}

// AddCircle makes an empty circle.
func (d *Directory) AddCircle(ctx context.Context, kind Kind, circle Circle) (Circle, error) {
	circle.ID, circle.Created = NewID(), now()
	return circle, d.write(ctx, func(w writer) error {
		err := w.requireWorkspace(circle.WorkspaceID)
		if err == nil {
			err = w.exec(nameTaken(kind), `INSERT INTO circles (id, kind, workspace_id, name, description, created_by, created)
				VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING`,
				circle.ID, kind, circle.WorkspaceID, circle.Name, circle.Description, circle.CreatedBy, circle.Created)
		}
		if err != nil {
			return err
		}
		return w.atMost(maxCircles, string(kind)+"s", `SELECT COUNT(*) FROM circles WHERE workspace_id = $1 AND kind = $2`, circle.WorkspaceID, kind)
	})
}

// Circle returns the circle with an id. Unless workspace is "", it must be in there.
func (d *Directory) Circle(ctx context.Context, kind Kind, workspace, id ID) (Circle, error) {
	return one[Circle](ctx, d.read, missing(string(kind)), selectCircles+`AND id = $2 AND ($3 = '' OR workspace_id = $3)`, kind, id, workspace)
}

// Circles lists a workspace's, by name.
func (d *Directory) Circles(ctx context.Context, kind Kind, workspace ID) ([]Circle, error) {
	return list[Circle](ctx, d.read, selectCircles+`AND workspace_id = $2 ORDER BY name`, kind, workspace)
}

// RenameCircle changes the name of a group's team too.
func (d *Directory) RenameCircle(ctx context.Context, kind Kind, circle Circle, naming Naming) (Circle, error) {
	err := d.exec(ctx, nameTaken(kind), `UPDATE circles SET name = COALESCE($2, name), description = COALESCE($3, description)
		WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM circles AS other WHERE other.workspace_id = $4 AND other.kind = $5 AND other.name = $2 AND other.id <> $1)`,
		circle.ID, naming.Name, naming.Description, circle.WorkspaceID, kind)
	if err != nil {
		return Circle{}, err
	}
	return d.Circle(ctx, kind, "", circle.ID)
}

// RemoveCircle takes what was shared with it too.
func (d *Directory) RemoveCircle(ctx context.Context, id ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.exec(nil, `DELETE FROM shares WHERE grantee_id = $1`, id); err != nil {
			return err
		}
		return w.exec(nil, `DELETE FROM circles WHERE id = $1`, id)
	})
}

// CircleMember is a user in a circle.
type CircleMember struct {
	UserID ID    `json:"user_id"`
	Email  Email `json:"email"`
	Name   Name  `json:"name"`
	Added  Time  `json:"added_at"`
}

// CircleMembers lists them by email.
func (d *Directory) CircleMembers(ctx context.Context, circle ID) ([]CircleMember, error) {
	return list[CircleMember](ctx, d.read, `SELECT user_id, email, name, added FROM circle_members JOIN users ON users.id = user_id
		WHERE circle_id = $1 ORDER BY email`, circle)
}

// JoinCircle adds a member of the circle's workspace.
func (d *Directory) JoinCircle(ctx context.Context, circle Circle, user ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.requireMember(circle.WorkspaceID, user); err != nil {
			return err
		}
		return w.exec(nil, `INSERT INTO circle_members (circle_id, workspace_id, user_id, added) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
			circle.ID, circle.WorkspaceID, user, now())
	})
}

func (w writer) requireMember(workspace, user ID) error {
	_, err := one[ID](w.ctx, w.read, invalid("The user is not a member of the workspace"),
		`SELECT user_id FROM members WHERE workspace_id = $1 AND user_id = $2`, workspace, user)
	return err
}

// LeaveCircle removes a user from a circle.
func (d *Directory) LeaveCircle(ctx context.Context, circle, user ID) error {
	return d.exec(ctx, missing("member"), `DELETE FROM circle_members WHERE circle_id = $1 AND user_id = $2`, circle, user)
}
