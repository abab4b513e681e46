# Needs CalculiX: apt install calculix-ccx. No script is involved.
inputs:
  load: [250, 350] # N
  modulus: [195000, 215000] # MPa
  thickness: 5 +- 0.3 # mm
outputs: [U_z, S_mises]
command: [ccx, plate]
templates: [plate.inp]
results: plate.frd
timeout: 60
