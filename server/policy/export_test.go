package policy

// For the tests of the packages that build on this one.
var (
	CheckSeeded         = checkSeeded
	DrawPolicy          = drawPolicy
	RefusedForItsClaims = refusedForItsClaims
	Call                = call
	ChangeCall          = changeCall
)
