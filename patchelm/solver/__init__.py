"""The solver: problem -> model -> trial space -> local blocks -> coupling -> elimination -> solution."""
