"""Security against outages (N-1): each is checked by power flow, and those that bind become cuts on the storage."""
