package directory

import (
	"context"
)

// Kind tells the two uses of a member set apart.
type Kind string

// A group is shared with, and is a team. A role holds actions.
const (
	GroupKind Kind = "group"
	RoleKind  Kind = "role"
)

// maxMemberSets of each kind keeps the groups of a token within one header.
const maxMemberSets = 500

// MemberSet is a group or an action role: some of a workspace's members. Its table is called circles.
type MemberSet struct {
	ID          ID           `json:"id"`
	WorkspaceID ID           `json:"workspace_id"`
	Name        Name         `json:"name"`
	Description *Description `json:"description"`
	CreatedBy   *ID          `json:"created_by"`
	Created     Time         `json:"created_at"`
}

const selectMemberSets = `SELECT id, workspace_id, name, description, created_by, created FROM circles WHERE kind = $1 `

func nameTaken(kind Kind) error {
	return conflict("Choose another name: a %s has this one already", kind)
}

// AddMemberSet makes an empty member set.
func (d *Directory) AddMemberSet(ctx context.Context, kind Kind, set MemberSet) (MemberSet, error) {
	set.ID, set.Created = NewID(), now()
	return set, d.write(ctx, func(w writer) error {
		err := w.requireWorkspace(set.WorkspaceID)
		if err == nil {
			err = w.exec(nameTaken(kind), `INSERT INTO circles (id, kind, workspace_id, name, description, created_by, created)
				VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING`,
				set.ID, kind, set.WorkspaceID, set.Name, set.Description, set.CreatedBy, set.Created)
		}
		if err != nil {
			return err
		}
		return w.atMost(maxMemberSets, string(kind)+"s", `SELECT COUNT(*) FROM circles WHERE workspace_id = $1 AND kind = $2`, set.WorkspaceID, kind)
	})
}

// MemberSet returns the member set with an id. Unless workspace is "", it must be in there.
func (d *Directory) MemberSet(ctx context.Context, kind Kind, workspace, id ID) (MemberSet, error) {
	return one[MemberSet](ctx, d.read, missing(string(kind)), selectMemberSets+`AND id = $2 AND ($3 = '' OR workspace_id = $3)`, kind, id, workspace)
}

// MemberSets lists a workspace's, by name.
func (d *Directory) MemberSets(ctx context.Context, kind Kind, workspace ID) ([]MemberSet, error) {
	return list[MemberSet](ctx, d.read, selectMemberSets+`AND workspace_id = $2 ORDER BY name`, kind, workspace)
}

// RenameMemberSet changes the name of a group's team too.
func (d *Directory) RenameMemberSet(ctx context.Context, kind Kind, set MemberSet, naming Naming) (MemberSet, error) {
	err := d.exec(ctx, nameTaken(kind), `UPDATE circles SET name = COALESCE($2, name), description = COALESCE($3, description)
		WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM circles AS other WHERE other.workspace_id = $4 AND other.kind = $5 AND other.name = $2 AND other.id <> $1)`,
		set.ID, naming.Name, naming.Description, set.WorkspaceID, kind)
	if err != nil {
		return MemberSet{}, err
	}
	return d.MemberSet(ctx, kind, "", set.ID)
}

// RemoveMemberSet takes what was shared with it too.
func (d *Directory) RemoveMemberSet(ctx context.Context, id ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.exec(nil, `DELETE FROM shares WHERE grantee_id = $1`, id); err != nil {
			return err
		}
		return w.exec(nil, `DELETE FROM circles WHERE id = $1`, id)
	})
}

// SetMember is a user in a member set.
type SetMember struct {
	UserID ID    `json:"user_id"`
	Email  Email `json:"email"`
	Name   Name  `json:"name"`
	Added  Time  `json:"added_at"`
}

// SetMembers lists them by email.
func (d *Directory) SetMembers(ctx context.Context, set ID) ([]SetMember, error) {
	return list[SetMember](ctx, d.read, `SELECT user_id, email, name, added FROM circle_members JOIN users ON users.id = user_id
		WHERE circle_id = $1 ORDER BY email`, set)
}

// JoinMemberSet adds a member of the set's workspace.
func (d *Directory) JoinMemberSet(ctx context.Context, set MemberSet, user ID) error {
	return d.write(ctx, func(w writer) error {
		if err := w.requireMember(set.WorkspaceID, user); err != nil {
			return err
		}
		return w.exec(nil, `INSERT INTO circle_members (circle_id, workspace_id, user_id, added) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`,
			set.ID, set.WorkspaceID, user, now())
	})
}

func (w writer) requireMember(workspace, user ID) error {
	_, err := one[ID](w.ctx, w.read, invalid("The user is not a member of the workspace"),
		`SELECT user_id FROM members WHERE workspace_id = $1 AND user_id = $2`, workspace, user)
	return err
}

// LeaveMemberSet removes a user from a member set.
func (d *Directory) LeaveMemberSet(ctx context.Context, set, user ID) error {
	return d.exec(ctx, missing("member"), `DELETE FROM circle_members WHERE circle_id = $1 AND user_id = $2`, set, user)
}
