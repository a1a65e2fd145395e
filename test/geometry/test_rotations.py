import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pnec_ros.geometry import rotations, vectors

triples = st.tuples(*[st.floats(-1.8, 1.8)] * 3).map(np.array)


@given(triples)
def test_exp_is_scipys_and_log_undoes_it(w):
    R = rotations.exp(w)
    np.testing.assert_allclose(R, Rotation.from_rotvec(w).as_matrix(), atol=1e-14)
    np.testing.assert_allclose(rotations.log(R), w, atol=1e-12)


@given(triples)
def test_quaternions_are_scipys_and_round_trip(w):
    R = Rotation.from_rotvec(2 * w).as_matrix()
    quaternion = rotations.to_quaternion(R)
    np.testing.assert_allclose(Rotation.from_quat(quaternion).as_matrix(), R, atol=1e-14)
    np.testing.assert_allclose(rotations.from_quaternion(quaternion), R, atol=1e-14)


@given(triples, st.tuples(*[st.sampled_from([0.0, 1e-9, 1.0, 2.0])] * 3))
def test_smallest_eigenvector_reaches_the_smallest_eigenvalue_even_if_repeated(w, eigenvalues):
    R = rotations.exp(w)
    S = R @ np.diag(eigenvalues) @ R.T
    v = np.array(vectors.smallest_eigenvector(vectors.as_matrix(S)))
    assert abs(v @ v - 1) < 1e-12
    assert v @ S @ v < min(eigenvalues) + 1e-7
