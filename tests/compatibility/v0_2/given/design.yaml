inputs:
  load: [360, 440]
  span: {choose: [650, 950], tolerance: 5}
  ribs: {choose: [1, 2]}
  wood: {choose: [oak, pine]}
require: [sag <= 1.2]
maximise: span
