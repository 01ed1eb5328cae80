package policy

// RegistryProtocol marks a question about the registry, and not about a call to an agent.
const RegistryProtocol = "registry"

// The methods of the registry.
const (
	ListAgents  = "agents/list"
	GetAgent    = "agents/get"
	CreateAgent = "agents/create"
	UpdateAgent = "agents/update"
	DeleteAgent = "agents/delete"
	// ShareHost asks to register another agent at this one's host and port.
	ShareHost = "agents/shareHost"
)

// Registry is what a write to the registry would do to the agent.
type Registry struct {
	AssignsTeam  string // "" if it gets no new team
	AssignsOwner bool
	ReadOnly     bool // the agent is the configuration's
}
