package console

func (c *Console) controlRoutes() routes { return routes{} }
