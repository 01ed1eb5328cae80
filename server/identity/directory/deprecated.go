package directory

import "context"

// Circle is the former name of MemberSet.
//
// Deprecated: use MemberSet.
type Circle = MemberSet

// CircleMember is the former name of SetMember.
//
// Deprecated: use SetMember.
type CircleMember = SetMember

// AddCircle is the former name of AddMemberSet.
//
// Deprecated: use AddMemberSet.
func (d *Directory) AddCircle(ctx context.Context, kind Kind, set MemberSet) (MemberSet, error) {
	return d.AddMemberSet(ctx, kind, set)
}

// Circle is the former name of MemberSet.
//
// Deprecated: use MemberSet.
func (d *Directory) Circle(ctx context.Context, kind Kind, workspace, id ID) (MemberSet, error) {
	return d.MemberSet(ctx, kind, workspace, id)
}

// Circles is the former name of MemberSets.
//
// Deprecated: use MemberSets.
func (d *Directory) Circles(ctx context.Context, kind Kind, workspace ID) ([]MemberSet, error) {
	return d.MemberSets(ctx, kind, workspace)
}

// RenameCircle is the former name of RenameMemberSet.
//
// Deprecated: use RenameMemberSet.
func (d *Directory) RenameCircle(ctx context.Context, kind Kind, set MemberSet, naming Naming) (MemberSet, error) {
	return d.RenameMemberSet(ctx, kind, set, naming)
}

// RemoveCircle is the former name of RemoveMemberSet.
//
// Deprecated: use RemoveMemberSet.
func (d *Directory) RemoveCircle(ctx context.Context, id ID) error {
	return d.RemoveMemberSet(ctx, id)
}

// CircleMembers is the former name of SetMembers.
//
// Deprecated: use SetMembers.
func (d *Directory) CircleMembers(ctx context.Context, set ID) ([]SetMember, error) {
	return d.SetMembers(ctx, set)
}

// JoinCircle is the former name of JoinMemberSet.
//
// Deprecated: use JoinMemberSet.
func (d *Directory) JoinCircle(ctx context.Context, set MemberSet, user ID) error {
	return d.JoinMemberSet(ctx, set, user)
}

// LeaveCircle is the former name of LeaveMemberSet.
//
// Deprecated: use LeaveMemberSet.
func (d *Directory) LeaveCircle(ctx context.Context, set, user ID) error {
	return d.LeaveMemberSet(ctx, set, user)
}

// Standing is the former name of UserStatus.
//
// Deprecated: use UserStatus.
type Standing = UserStatus

// Standing is the former name of UserStatus.
//
// Deprecated: use UserStatus.
func (d *Directory) Standing(ctx context.Context, user, workspace, token ID) (UserStatus, error) {
	return d.UserStatus(ctx, user, workspace, token)
}

// SignIn is SignInPerson without an id of the person.
//
// Deprecated: use SignInPerson.
func (d *Directory) SignIn(ctx context.Context, account Account, profile User) (User, error) {
	return d.SignInPerson(ctx, account, "", profile)
}
