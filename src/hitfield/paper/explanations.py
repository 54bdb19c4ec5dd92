"""What the paper's text leaves open, and what we chose."""

from hitfield.support.old_names import forward

__getattr__ = forward(__name__)

CHOICES = [
    (
        "Whether the 0.5 in Gamma(1.5, 0.5) is a scale or a rate",
        "A scale. With a rate of 0.5 the density is too low for a jump.",
    ),
    (
        "The number of particles and the meshes in the blow-up study",
        "Those of the other cases: N = 200,000, and 50 to 3200 steps.",
    ),
    (
        "The time before the jump, which is 0.002 in the text and 0.001 in a caption",
        "We follow the text and also show the caption's time, on a mesh that goes on to 0.008.",
    ),
    (
        "The mesh, the range of N and the measure of error in the studies in N",
        "200 steps, N from 1000 to 128,000, and the root mean square over independent runs.",
    ),
    (
        "The values of α in Figures 1, 3 and 5, and the algorithm in Figures 3 and 5",
        "The values in our legends, and Algorithm 2.",
    ),
    ("The mesh and the two times in Figure 1", "1600 steps; t = 0.002 and 0.003."),
    ("The h in the bridge formula on a graded mesh", "The length of the step in question."),
    (
        "How d₃ treats the losses that only one curve reaches",
        "It leaves them out, since the other curve has no inverse there.",
    ),
]
